//! Object stores for `s3://`, `gs://`, `az://` and `http(s)://`, set up from their usual environment variables.

use std::sync::Arc;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use datafusion::error::DataFusionError;
use datafusion::prelude::SessionContext;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::MicrosoftAzureBuilder;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::http::HttpBuilder;
use object_store::path::Path;
use object_store::{ClientOptions, HeaderMap, HeaderValue, ObjectStore, RetryConfig};
use url::Url;

use super::client::Connector;
use super::web::Web;
use crate::common::diagnostic::{Diagnostic, Result};

/// Registers the store of `location` unless the session has one, and returns the URL without its secrets.
pub(super) fn connect(ctx: &SessionContext, location: &str) -> Result<String> {
    let url = parse(location)?;
    let mut bare = url.clone();
    if url.scheme().starts_with("http") {
        let _ = (bare.set_username(""), bare.set_password(None));
        bare.set_query(None);
    }
    let registered = |url: &Url| ctx.runtime_env().object_store_registry.get_store(url).ok();
    if registered(&bare).is_some_and(|store| is_for_another_container(&store, &url)) {
        let apart = with_container_in_host(&url)?;
        if registered(&apart).is_none() {
            ctx.register_object_store(&apart, object_store_for(&url)?);
        }
        return Ok(apart.into());
    }
    let store = match registered(&bare) {
        None => object_store_for(&url)?,
        Some(earlier) if bare != url => Arc::new(web(&url)?.before(earlier)),
        Some(_) => return Ok(bare.into()),
    };
    ctx.register_object_store(&bare, store);
    Ok(bare.into())
}

/// A session has one store for each host, and all containers of an Azure account have one host.
fn is_for_another_container(store: &Arc<dyn ObjectStore>, url: &Url) -> bool {
    let description = store.to_string();
    !url.username().is_empty()
        && description.starts_with("MicrosoftAzure")
        && !description.contains(&format!("container: {} ", url.username()))
}

/// `abfss://container@account.dfs...` as `abfss://container.account.dfs...`.
fn with_container_in_host(url: &Url) -> Result<Url> {
    parse(&url.as_str().replacen('@', ".", 1))
}

/// The inverse of [`with_container_in_host`]. Neither a container nor an account has a dot in its name.
fn with_container_as_user(url: &Url) -> String {
    let third_part = url.host_str().and_then(|host| host.split('.').nth(2));
    if url.username().is_empty() && matches!(third_part, Some("dfs" | "blob")) {
        url.as_str().replacen('.', "@", 1)
    } else {
        url.to_string()
    }
}

fn parse(location: &str) -> Result<Url> {
    Url::parse(location)
        .map_err(|cause| Diagnostic::new(format!("`{location}` is no URL: {cause}")).into())
}

/// The default is to go on for three minutes.
fn retry() -> RetryConfig {
    RetryConfig {
        max_retries: 3,
        retry_timeout: Duration::from_secs(15),
        ..RetryConfig::default()
    }
}

fn cannot_set_up(url: &Url, cause: impl std::fmt::Display) -> DataFusionError {
    Diagnostic::new(format!("cannot set up `{}://`: {cause}", url.scheme())).into()
}

/// It sends the user, the password and the query of `url` with each request.
fn web(url: &Url) -> Result<Web> {
    let (mut root, mut headers) = (url.clone(), HeaderMap::new());
    root.set_path("");
    let _ = (root.set_username(""), root.set_password(None));
    if !url.username().is_empty() {
        let login = format!("{}:{}", url.username(), url.password().unwrap_or_default());
        let login: Vec<u8> = percent_encoding::percent_decode_str(&login).collect();
        if let Ok(value) = HeaderValue::try_from(format!("Basic {}", BASE64_STANDARD.encode(login)))
        {
            headers.insert("authorization", value);
        }
    }
    let options = ClientOptions::new()
        .with_allow_http(true)
        .with_default_headers(headers);
    let store = HttpBuilder::new()
        .with_url(root.as_str())
        .with_retry(retry())
        .with_client_options(options)
        .with_http_connector(Connector::Web)
        .build();
    let store = store.map_err(|cause| cannot_set_up(url, cause))?;
    let path = Path::from_url_path(url.path()).map_err(|cause| cannot_set_up(url, cause))?;
    root.set_query(None);
    Ok(Web::new(store, root, path))
}

/// The store that holds `url`.
#[doc(hidden)]
pub fn object_store_for(url: &Url) -> Result<Arc<dyn ObjectStore>> {
    let store: object_store::Result<Arc<dyn ObjectStore>> = match url.scheme() {
        "s3" | "s3a" => {
            let builder = AmazonS3Builder::from_env()
                .with_url(url.as_str())
                .with_retry(retry())
                .with_http_connector(Connector::Cloud);
            let endpoint = builder.get_config_value(&AmazonS3ConfigKey::Endpoint);
            let builder = if endpoint.is_some_and(|endpoint| endpoint.starts_with("http://")) {
                builder.with_allow_http(true)
            } else {
                builder
            };
            builder.build().map(|store| Arc::new(store) as _)
        }
        "gs" => GoogleCloudStorageBuilder::from_env()
            .with_url(url.as_str())
            .with_retry(retry())
            .with_http_connector(Connector::Cloud)
            .build()
            .map(|store| Arc::new(store) as _),
        "az" | "azure" | "abfs" | "abfss" => MicrosoftAzureBuilder::from_env()
            .with_url(with_container_as_user(url))
            .with_retry(retry())
            .with_http_connector(Connector::Cloud)
            .build()
            .map(|store| Arc::new(store) as _),
        "http" | "https" => Ok(Arc::new(web(url)?)),
        other => {
            return Diagnostic::new(format!("there is no store for `{other}://`"))
                .hint("use s3, gs, az, http or https")
                .err();
        }
    };
    store.map_err(|cause| cannot_set_up(url, cause))
}
