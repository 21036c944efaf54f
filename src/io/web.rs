//! Reads from a plain web server. `HttpStore` needs range requests and WebDAV, which the simplest servers lack.

use std::collections::HashMap;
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

/// An index page may link back to itself under a longer name.
const MOST_DEPTH: usize = 8;

pub(super) struct Web {
    http: Arc<HttpStore>,
    /// The files of a server that sends only whole ones.
    whole: Mutex<HashMap<Path, (ObjectMeta, Bytes)>>,
}

impl Web {
    pub fn new(http: HttpStore) -> Self {
        Self {
            http: Arc::new(http),
            whole: Mutex::default(),
        }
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

/// The files that the index page of `folder` links to, and those of its subfolders.
async fn crawl(http: &HttpStore, folder: Path) -> Result<Vec<ObjectMeta>> {
    let (mut files, mut pending) = (Vec::new(), vec![(folder, 0)]);
    while let Some((folder, depth)) = pending.pop() {
        let page = String::from_utf8_lossy(&http.get(&folder).await?.bytes().await?).into_owned();
        let links = page
            .split("href=\"")
            .skip(1)
            .filter_map(|rest| rest.split('"').next())
            .map(|link| link.trim_start_matches("./"));
        for link in links
            .filter(|link| {
                !link.is_empty()
                    && !link.starts_with('.')
                    && !link.trim_end_matches('/').contains(['/', '?', '#', ':'])
            })
            .unique()
            .collect_vec()
        {
            let Ok(name) = Path::from_url_path(link) else {
                continue;
            };
            let path = Path::from_iter(folder.parts().chain(name.parts()));
            match link.ends_with('/') {
                true => pending
                    .extend((depth < MOST_DEPTH && path != folder).then_some((path, depth + 1))),
                false => files.push(http.head(&path).await?),
            }
        }
    }
    Ok(files)
}

#[async_trait]
impl ObjectStore for Web {
    async fn get_opts(&self, location: &Path, options: GetOptions) -> Result<GetResult> {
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
        let files = async move {
            match crawl(&http, folder.clone()).await {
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
