//! Object stores for `s3://`, `gs://`, `az://` and `http(s)://`, set up from their usual environment variables.

use std::sync::Arc;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use datafusion::prelude::SessionContext;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::azure::MicrosoftAzureBuilder;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::http::HttpBuilder;
use object_store::{ClientOptions, HeaderMap, HeaderValue, ObjectStore, RetryConfig};
use url::Url;

use super::web::Web;
use crate::common::diagnostic::{Diagnostic, Result};

/// Registers the store of `location` unless the session has one, and returns the URL without its secrets.
pub(super) fn connect(ctx: &SessionContext, location: &str) -> Result<String> {
    let url = Url::parse(location)
        .map_err(|cause| Diagnostic::new(format!("`{location}` is no URL: {cause}")))?;
    let mut bare = url.clone();
    if url.scheme().starts_with("http") {
        let _ = (bare.set_username(""), bare.set_password(None));
        bare.set_query(None);
    }
    if bare != url
        || ctx
            .runtime_env()
            .object_store_registry
            .get_store(&bare)
            .is_err()
    {
        ctx.register_object_store(&bare, object_store_for(&url)?);
    }
    Ok(bare.into())
}

/// The store that holds `url`.
#[doc(hidden)]
pub fn object_store_for(url: &Url) -> Result<Arc<dyn ObjectStore>> {
    // The default is to go on for three minutes.
    let retry = RetryConfig {
        max_retries: 3,
        retry_timeout: Duration::from_secs(15),
        ..RetryConfig::default()
    };
    let store: object_store::Result<Arc<dyn ObjectStore>> = match url.scheme() {
        "s3" | "s3a" => {
            let builder = AmazonS3Builder::from_env()
                .with_url(url.as_str())
                .with_retry(retry);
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
            .with_retry(retry)
            .build()
            .map(|store| Arc::new(store) as _),
        "az" | "azure" | "abfs" | "abfss" => MicrosoftAzureBuilder::from_env()
            .with_url(url.as_str())
            .with_retry(retry)
            .build()
            .map(|store| Arc::new(store) as _),
        "http" | "https" => {
            let (mut root, mut headers) = (url.clone(), HeaderMap::new());
            root.set_path("");
            let _ = (root.set_username(""), root.set_password(None));
            if !url.username().is_empty() {
                let login: Vec<u8> = percent_encoding::percent_decode_str(&format!(
                    "{}:{}",
                    url.username(),
                    url.password().unwrap_or_default()
                ))
                .collect();
                if let Ok(value) =
                    HeaderValue::try_from(format!("Basic {}", BASE64_STANDARD.encode(login)))
                {
                    headers.insert("authorization", value);
                }
            }
            let options = ClientOptions::new()
                .with_allow_http(true)
                .with_default_headers(headers);
            HttpBuilder::new()
                .with_url(root)
                .with_retry(retry)
                .with_client_options(options)
                .build()
                .map(|store| Arc::new(Web::new(store)) as _)
        }
        other => {
            return Diagnostic::new(format!("there is no store for `{other}://`"))
                .hint("use s3, gs, az, http or https")
                .err();
        }
    };
    store.map_err(|cause| {
        Diagnostic::new(format!("cannot set up `{}://`: {cause}", url.scheme())).into()
    })
}
