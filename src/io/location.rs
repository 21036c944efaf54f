//! Turns a location in a script into a URL that DataFusion reads exactly as meant, and lists the files there.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::DataFusionError;
use datafusion::prelude::SessionContext;
use futures::TryStreamExt;
use futures::stream::BoxStream;
use itertools::Itertools;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};
use url::Url;

use super::remote;
use crate::common::diagnostic::{Diagnostic, Result, file_error};

/// The file or folder that `url` names, if it is on this machine.
pub(crate) fn local_path(url: &str) -> Option<PathBuf> {
    Url::parse(url)
        .ok()
        .filter(|url| url.scheme() == "file")?
        .to_file_path()
        .ok()
}

/// A local path as such, and any other URL as it is.
pub(crate) fn shown(url: &str) -> String {
    local_path(url).map_or(url.into(), |path| path.display().to_string())
}

/// A relative `location` is taken from `folder`, or else from the current directory. A remote one gets its object
/// store, and loses any password or query.
pub(crate) fn locate(
    ctx: &SessionContext,
    folder: Option<&Path>,
    location: &str,
) -> Result<String> {
    let path = folder
        .filter(|_| !location.contains("://"))
        .unwrap_or(Path::new(""))
        .join(location);
    if let Some(url) = path.to_str().filter(|path| path.contains("://")) {
        return remote::connect(ctx, url);
    }
    let path = path
        .canonicalize()
        .or_else(|_| std::path::absolute(&path))
        .map_err(|cause| file_error("find", &path, cause))?;
    if !path.exists() && location.contains(['*', '?', '[']) {
        // DataFusion expands a glob only in a plain path.
        return Ok(path.to_string_lossy().into_owned());
    }
    if path.is_dir() || location.ends_with('/') {
        return url_of(&path, Url::from_directory_path(&path));
    }
    file_url(&path)
}

/// The URL of the file at an absolute path, in which no character is taken for a glob.
pub(crate) fn file_url(path: &Path) -> Result<String> {
    url_of(path, Url::from_file_path(path))
}

fn url_of(path: &Path, converted: Result<Url, ()>) -> Result<String> {
    let url = converted.map_err(|()| file_error("find", path, "it is not an absolute path"))?;
    Ok(url.into())
}

fn store(ctx: &SessionContext, url: &ListingTableUrl) -> Result<Arc<dyn ObjectStore>> {
    ctx.runtime_env().object_store(url.object_store())
}

fn unreadable(url: &str, cause: object_store::Error) -> DataFusionError {
    let cause = match &cause {
        object_store::Error::NotFound { .. } => "there is no such object".into(),
        other => std::iter::successors(Some(other as &dyn std::error::Error), |error| {
            error.source()
        })
        .last()
        .map_or(String::new(), ToString::to_string),
    };
    Diagnostic::new(format!("cannot read `{}`: {cause}", shown(url)))
        .hint("check the location, and the credentials in the environment")
        .into()
}

/// The same for something that must exist: DataFusion would read a missing file as an empty table.
pub(crate) async fn locate_input(
    ctx: &SessionContext,
    folder: Option<&Path>,
    location: &str,
) -> Result<String> {
    let url = locate(ctx, folder, location)?;
    if let Some(path) = local_path(&url) {
        let hint = if folder.is_some() && Path::new(location).is_relative() {
            "a relative location starts at the script's own folder"
        } else {
            "check the path"
        };
        return path.metadata().map(|_| url).map_err(|cause| {
            Diagnostic::of(&file_error("open", &path, cause))
                .hint(hint)
                .into()
        });
    }
    let listing = ListingTableUrl::parse(&url)?;
    if listing.scheme() == "file" {
        return Ok(url);
    }
    let store = store(ctx, &listing)?;
    let missing = match if listing.is_collection() {
        None
    } else {
        store.head(listing.prefix()).await.err()
    } {
        None if !listing.is_collection() => return Ok(url),
        Some(cause @ object_store::Error::NotFound { .. }) => cause,
        Some(cause) => return Err(unreadable(&url, cause)),
        None => object_store::Error::NotFound {
            path: url.clone(),
            source: "empty".into(),
        },
    };
    match store.list(Some(listing.prefix())).try_next().await {
        Ok(Some(_)) => Ok(format!("{}/", url.trim_end_matches('/'))),
        Err(cause) if listing.is_collection() => Err(unreadable(&url, cause)),
        _ => Err(unreadable(&url, missing)),
    }
}

#[derive(Clone, Debug)]
pub(crate) struct File {
    pub url: String,
    /// Its folders below the one that was listed, and then its name.
    pub path: Vec<String>,
    /// What a listing said of it.
    listed: Option<ObjectMeta>,
}

pub(super) fn file(url: &str) -> Result<File> {
    let name = ListingTableUrl::parse(url)?
        .prefix()
        .filename()
        .unwrap_or_default()
        .to_string();
    Ok(File {
        url: url.into(),
        path: vec![name],
        listed: None,
    })
}

/// The file at `url`, or all those under it, in the order of their paths.
pub(crate) async fn list(ctx: &SessionContext, url: &str) -> Result<Vec<File>> {
    let listing = ListingTableUrl::parse(url)?;
    if !listing.is_collection() {
        return Ok(vec![file(url)?]);
    }
    let objects: Vec<_> = store(ctx, &listing)?
        .list(Some(listing.prefix()))
        .try_collect()
        .await
        .map_err(|cause| unreadable(url, cause))?;
    let files = objects
        .iter()
        .filter(|object| listing.contains(&object.location, false))
        .filter_map(|object| {
            let (path, mut url) = (
                listing
                    .strip_prefix(&object.location)?
                    .map(String::from)
                    .collect_vec(),
                listing.get_url().clone(),
            );
            url.path_segments_mut().ok()?.pop_if_empty().extend(&path);
            Some(File {
                url: url.into(),
                path,
                listed: Some(object.clone()),
            })
        });
    Ok(files.sorted_by(|a, b| a.path.cmp(&b.path)).collect())
}

impl File {
    /// What stands for a table that is no file, where one is named.
    pub(super) fn called(name: &str) -> Self {
        Self {
            url: name.into(),
            path: vec![name.into()],
            listed: None,
        }
    }

    pub fn shown(&self) -> String {
        shown(&self.url)
    }

    /// The name without its extension, and that extension in lower case. A final `.gz` or the like is passed over.
    pub fn name_parts(&self) -> (&str, String) {
        const COMPRESSED: [&str; 6] = ["gz", "gzip", "bz2", "zst", "zstd", "xz"];
        let name = self.path.last().map_or("", String::as_str);
        let name = match name.rsplit_once('.') {
            Some((rest, last)) if COMPRESSED.contains(&last.to_lowercase().as_str()) => rest,
            _ => name,
        };
        name.rsplit_once('.')
            .map_or((name, String::new()), |(stem, extension)| {
                (stem, extension.to_lowercase())
            })
    }

    /// Such as `.DS_Store`, `_SUCCESS` and the lock files of spreadsheets.
    pub fn is_hidden(&self) -> bool {
        let is_partition = |part: &str| part.contains('=') && !part.starts_with('.');
        let mut parts = self.path.iter().filter(|part| !is_partition(part));
        parts.any(|part| part.starts_with(['.', '_']) || part.starts_with("~$"))
    }

    pub(super) fn is_parquet(&self) -> bool {
        ["parquet", "pq", "parq"].contains(&self.name_parts().1.as_str())
    }

    pub(super) fn is_json(&self) -> bool {
        ["json", "jsonl", "ndjson"].contains(&self.name_parts().1.as_str())
    }

    pub(super) fn is_graphml(&self) -> bool {
        self.name_parts().1 == "graphml"
    }

    /// What folders such as `year=2024` say of its rows, outermost first.
    pub(super) fn partition_values(&self) -> Vec<(String, Option<String>)> {
        let decoded = |text: &str| match percent_encoding::percent_decode_str(text).decode_utf8() {
            Ok(plain) => plain.into_owned(),
            Err(_) => text.to_string(),
        };
        let folders = self.path.iter().dropping_back(1);
        let pairs = folders.filter_map(|folder| folder.split_once('='));
        let is_present = |value: &&str| !["__HIVE_DEFAULT_PARTITION__", ""].contains(value);
        pairs
            .map(|(name, value)| (decoded(name), Some(value).filter(is_present).map(decoded)))
            .collect()
    }

    /// Its store, and its entry there.
    pub(super) async fn object(
        &self,
        ctx: &SessionContext,
    ) -> Result<(Arc<dyn ObjectStore>, ObjectMeta)> {
        let listing = ListingTableUrl::parse(&self.url)?;
        let store = store(ctx, &listing)?;
        let object = match &self.listed {
            Some(object) => Ok(object.clone()),
            None => store.head(listing.prefix()).await,
        };
        Ok((store, object.map_err(|cause| unreadable(&self.url, cause))?))
    }

    pub(super) async fn stream(
        &self,
        ctx: &SessionContext,
    ) -> Result<BoxStream<'static, Result<Bytes>>> {
        let listing = ListingTableUrl::parse(&self.url)?;
        let reply = store(ctx, &listing)?.get(listing.prefix()).await;
        let reply = reply.map_err(|cause| unreadable(&self.url, cause))?;
        let url = self.url.clone();
        let bytes = reply
            .into_stream()
            .map_err(move |cause| unreadable(&url, cause));
        Ok(Box::pin(bytes))
    }
}
