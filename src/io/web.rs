//! Reads from a plain web server. `HttpStore` needs range requests and WebDAV, which the simplest servers lack.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryFutureExt, TryStreamExt};
use itertools::Itertools;
use object_store::http::HttpStore;
use object_store::path::Path;
use object_store::{
    CopyOptions, Error, GetOptions, GetResult, GetResultPayload, ListResult, MultipartUpload,
    ObjectMeta, ObjectStore, ObjectStoreExt, PutMultipartOptions, PutOptions, PutPayload,
    PutResult, Result,
};
use parking_lot::Mutex;
use url::Url;

/// An index page may link back to itself under a longer name.
const MOST_DEPTH: usize = 8;

pub(super) struct Web {
    http: Arc<HttpStore>,
    /// The server, without any secret.
    root: Url,
    /// The file or folder that its secrets were given for.
    own_path: Path,
    /// It serves all other paths, with its own secrets.
    earlier: Option<Arc<dyn ObjectStore>>,
    /// The files of a server that sends only whole ones.
    whole: Mutex<HashMap<Path, (ObjectMeta, Bytes)>>,
}

impl Web {
    pub fn new(http: HttpStore, root: Url, own_path: Path) -> Self {
        Self {
            http: Arc::new(http),
            root,
            own_path,
            earlier: None,
            whole: Mutex::default(),
        }
    }

    /// A session has one store for each host, so this one passes on what is not its own.
    pub fn before(self, earlier: Arc<dyn ObjectStore>) -> Self {
        Self {
            earlier: Some(earlier),
            ..self
        }
    }

    fn other_store_for(&self, path: &Path) -> Option<&Arc<dyn ObjectStore>> {
        self.earlier
            .as_ref()
            .filter(|_| !path.prefix_matches(&self.own_path))
    }
}

/// The inner store would show the secrets that it holds.
impl std::fmt::Debug for Web {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Web")
    }
}

impl std::fmt::Display for Web {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Web")
    }
}

/// The files that the index page of `folder` links to, and those of its subfolders, in the order of their paths.
async fn crawl(http: &HttpStore, root: &Url, folder: Path) -> Result<Vec<ObjectMeta>> {
    let (mut files, mut pending) = (BTreeSet::new(), vec![(folder, 0)]);
    while let Some((folder, depth)) = pending.pop() {
        let page = http.get(&folder).await?.bytes().await?;
        let page = String::from_utf8_lossy(&page);
        let entries = links(&page).filter_map(|link| entry(root, &folder, link));
        for (path, is_folder) in entries.unique() {
            if !is_folder {
                files.insert(path);
            } else if depth < MOST_DEPTH {
                pending.push((path, depth + 1));
            }
        }
    }
    let mut found = Vec::new();
    for path in files {
        found.push(http.head(&path).await?);
    }
    Ok(found)
}

fn links(page: &str) -> impl Iterator<Item = &str> {
    let rests = page
        .split("href=")
        .skip(1)
        .chain(page.split("HREF=").skip(1));
    rests.filter_map(|rest| {
        let quote = rest
            .chars()
            .next()
            .filter(|first| ['"', '\''].contains(first))?;
        rest[1..].split(quote).next()
    })
}

/// What a link on the index page of `folder` leads to, if that is inside it, and whether that is a folder.
fn entry(root: &Url, folder: &Path, link: &str) -> Option<(Path, bool)> {
    let mut page = root.clone();
    page.path_segments_mut()
        .ok()?
        .clear()
        .extend(folder.parts())
        .push("");
    let target = page.join(&link.replace("&amp;", "&")).ok()?;
    let path = Path::from_url_path(target.path()).ok()?;
    let is_entry = target.origin() == root.origin()
        && target.query().is_none()
        && path.prefix_match(folder)?.count() > 0
        && !path.filename()?.starts_with('.');
    is_entry.then(|| (path, target.path().ends_with('/')))
}

#[async_trait]
impl ObjectStore for Web {
    async fn get_opts(&self, location: &Path, options: GetOptions) -> Result<GetResult> {
        if let Some(other) = self.other_store_for(location) {
            return other.get_opts(location, options).await;
        }
        let known = self.whole.lock().get(location).cloned();
        let (meta, bytes) = match known {
            Some(known) => known,
            None => match self.http.get_opts(location, options.clone()).await {
                Err(Error::NotSupported { .. }) if options.range.is_some() => {
                    let result = self.http.get(location).await?;
                    let whole = (result.meta.clone(), result.bytes().await?);
                    self.whole.lock().insert(location.clone(), whole.clone());
                    whole
                }
                other => return other,
            },
        };
        let range = options.range.map_or(Ok(0..bytes.len() as u64), |range| {
            range.as_range(bytes.len() as u64)
        });
        let range = range.map_err(|cause| Error::Generic {
            store: "HTTP",
            source: cause.into(),
        })?;
        let part = stream::iter([Ok(bytes.slice(range.start as usize..range.end as usize))]);
        Ok(GetResult {
            payload: GetResultPayload::Stream(part.boxed()),
            meta,
            range,
            attributes: Default::default(),
        })
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        let (http, folder) = (Arc::clone(&self.http), prefix.cloned().unwrap_or_default());
        if let Some(other) = self.other_store_for(&folder) {
            return other.list(prefix);
        }
        let root = self.root.clone();
        let files = async move {
            match crawl(&http, &root, folder.clone()).await {
                Ok(files) if !files.is_empty() => Ok(files),
                page => http.list(Some(&folder)).try_collect().await.or(page),
            }
        };
        files
            .map_ok(|files| stream::iter(files).map(Ok))
            .try_flatten_stream()
            .boxed()
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.http.list_with_delimiter(prefix).await
    }

    async fn put_opts(
        &self,
        location: &Path,
        payload: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        self.http.put_opts(location, payload, options).await
    }

    async fn put_multipart_opts(
        &self,
        location: &Path,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.http.put_multipart_opts(location, options).await
    }

    fn delete_stream(
        &self,
        locations: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        self.http.delete_stream(locations)
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.http.copy_opts(from, to, options).await
    }
}
