//! The HTTP client of every store. It waits as long as a server keeps sending, and makes up for what plain ones lack.

use std::collections::VecDeque;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use http::header::CONTENT_LENGTH;
use http::{Method, StatusCode};
use http_body::{Body, Frame, SizeHint};
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse,
    HttpResponseBody, HttpService, ReqwestConnector,
};
use object_store::{ClientConfigKey, ClientOptions};
use parking_lot::Mutex;
use tokio::runtime::{Handle, Id};
use tokio::time::Sleep;

/// A server that says nothing for so long is given up on.
const SILENCE: Duration = Duration::from_secs(30);
/// The clients of so many runtimes are kept.
const MOST_RUNTIMES: usize = 16;

#[derive(Clone, Copy, Debug)]
pub(super) enum Connector {
    Cloud,
    Web,
}

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let clients = PerRuntime {
            connector: *self,
            options: options.clone(),
            recent: Mutex::default(),
        };
        // So that a fault in the options shows now.
        clients.current()?;
        Ok(HttpClient::new(clients))
    }
}

impl Connector {
    fn client(self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        let timeout = |options: &ClientOptions| options.get_config_value(&ClientConfigKey::Timeout);
        let stock = ReqwestConnector::default();
        // The usual timeout is for a whole download. One that the user has set stands.
        let client = if timeout(options) == timeout(&ClientOptions::new()) {
            HttpClient::new(Patient(
                stock.connect(&options.clone().with_timeout_disabled())?,
            ))
        } else {
            stock.connect(options)?
        };
        Ok(match self {
            Self::Cloud => client,
            Self::Web => HttpClient::new(WithLengths(client)),
        })
    }
}

/// Has a client for each runtime. A connection dies with the runtime that opened it, whoever is using it then.
#[derive(Debug)]
struct PerRuntime {
    connector: Connector,
    options: ClientOptions,
    /// The latest comes first.
    recent: Mutex<VecDeque<(Option<Id>, HttpClient)>>,
}

impl PerRuntime {
    fn current(&self) -> object_store::Result<HttpClient> {
        let runtime = Handle::try_current().ok().map(|runtime| runtime.id());
        let mut recent = self.recent.lock();
        if let Some((_, client)) = recent.iter().find(|(id, _)| *id == runtime) {
            return Ok(client.clone());
        }
        let client = self.connector.client(&self.options)?;
        recent.push_front((runtime, client.clone()));
        recent.truncate(MOST_RUNTIMES);
        Ok(client)
    }
}

#[async_trait]
impl HttpService for PerRuntime {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let cannot_connect = |cause| HttpError::new(HttpErrorKind::Connect, cause);
        self.current()
            .map_err(cannot_connect)?
            .execute(request)
            .await
    }
}

#[derive(Debug)]
struct Patient(HttpClient);

fn silence() -> HttpError {
    let message = format!(
        "the server has said nothing for {} seconds",
        SILENCE.as_secs()
    );
    HttpError::new(HttpErrorKind::Timeout, std::io::Error::other(message))
}

#[async_trait]
impl HttpService for Patient {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        // An upload gets a second more for each 10 kB.
        let upload = Duration::from_secs(request.body().content_length() as u64 / 10_000);
        let response = tokio::time::timeout(SILENCE + upload, self.0.execute(request)).await;
        let response = response.map_err(|_| silence())??;
        let deadline = None;
        Ok(response.map(|body| HttpResponseBody::new(Watched { body, deadline })))
    }
}

/// A body that fails if it stalls.
struct Watched {
    body: HttpResponseBody,
    /// Set while the reader waits.
    deadline: Option<Pin<Box<Sleep>>>,
}

impl Body for Watched {
    type Data = Bytes;
    type Error = HttpError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, HttpError>>> {
        let frame = Pin::new(&mut self.body).poll_frame(context);
        if frame.is_ready() {
            self.deadline = None;
            return frame;
        }
        let deadline = self
            .deadline
            .get_or_insert_with(|| Box::pin(tokio::time::sleep(SILENCE)));
        let passed = deadline.as_mut().poll(context);
        passed.map(|()| Some(Err(silence())))
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

/// Gives each reply a length, which a store needs. A chunked reply has none, and a URL signed for `GET` refuses `HEAD`.
#[derive(Debug)]
struct WithLengths(HttpClient);

#[async_trait]
impl HttpService for WithLengths {
    async fn call(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let has_length = |response: &HttpResponse| response.headers().contains_key(CONTENT_LENGTH);
        if request.method() == Method::HEAD {
            let response = self.0.execute(request.clone()).await?;
            let status = response.status();
            if status == StatusCode::NOT_FOUND || status.is_success() && has_length(&response) {
                return Ok(response);
            }
            *request.method_mut() = Method::GET;
        }
        let response = self.0.execute(request).await?;
        if !response.status().is_success() || has_length(&response) {
            return Ok(response);
        }
        let (mut head, body) = response.into_parts();
        let whole = body.bytes().await?;
        head.headers.insert(CONTENT_LENGTH, whole.len().into());
        Ok(HttpResponse::from_parts(head, whole.into()))
    }
}
