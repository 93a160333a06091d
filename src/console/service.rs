//! Answering a request: with a file of the page, with a view's JSON, or by taking an action.
//!
//! | query | gives |
//! | --- | --- |
//! | none | the page |
//! | `file=…` | its script, styles or icon |
//! | `read=…` | a view's JSON |
//! | `act=…`, in a `POST` | what the action did |
//!
//! These are between the page and the console, and change with them.

use std::convert::Infallible;
use std::task::{Context, Poll};

use futures_core::future::BoxFuture;
use http::request::Parts;
use http::{Method, Request, Response, StatusCode};
use serde_json::json;

use super::guard::{check_origin, check_token};
use super::handle::{Console, Permission};
use super::params::Params;
use super::response::{JSON, Problem, response};

/// One script, since an import could not name another without knowing the console's path.
const SCRIPT: &str = concat!(
    include_str!("page/dom.js"),
    include_str!("page/format.js"),
    include_str!("page/server.js"),
    include_str!("page/widgets.js"),
    include_str!("page/charts.js"),
    include_str!("page/graph.js"),
    include_str!("page/actions.js"),
    include_str!("page/overview.js"),
    include_str!("page/lists.js"),
    include_str!("page/work.js"),
    include_str!("page/actors.js"),
    include_str!("page/cluster.js"),
    include_str!("page/entities.js"),
    include_str!("page/app.js"),
);

const STYLES: &str = concat!(include_str!("page/layout.css"), include_str!("page/widgets.css"));

/// The request's body is never read.
impl<B> tower_service::Service<Request<B>> for Console {
    type Response = Response<String>;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Response<String>, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        let (console, (request, _)) = (self.clone(), request.into_parts());
        Box::pin(
            async move { Ok(console.answer(request).await.unwrap_or_else(Problem::into_response)) },
        )
    }
}

impl Console {
    pub(super) async fn answer(&self, request: Parts) -> Result<Response<String>, Problem> {
        if let Some(token) = &self.token {
            check_token(&request, token)?;
        }
        let permission = match &self.authorize {
            Some(hook) => hook(request.clone()).await,
            None => Permission::Act,
        };
        if permission == Permission::Deny {
            return Err(Problem::forbidden("you may not use this console"));
        }
        let may_act = self.allows_actions && permission == Permission::Act;
        let params = Params::of(&request.uri)?;
        match (&request.method, params.get("act"), params.get("read")) {
            (&Method::POST, Some(action), _) => {
                check_origin(&request)?;
                if !may_act {
                    return Err(Problem::forbidden("this console is read-only for you"));
                }
                self.act(action, &params).await
            }
            (&Method::GET | &Method::HEAD, None, None) => file(params.get("file")),
            (&Method::GET | &Method::HEAD, None, Some("session")) => {
                let (has_work, has_actors) = (self.has_work(), self.actors.is_some());
                let has_cluster = has_work && cfg!(feature = "cluster");
                let session = json!({ "has_work": has_work, "has_actors": has_actors, "has_cluster": has_cluster, "may_act": may_act });
                Ok(response(JSON, session.to_string()))
            }
            (&Method::GET | &Method::HEAD, None, Some(view)) => {
                let read = self.clone().read(view.to_owned(), params.clone());
                Ok(response(JSON, &*self.readings.get(&params, read).await?))
            }
            _ => Err(Problem::new(
                StatusCode::METHOD_NOT_ALLOWED,
                "an action needs a POST, and everything else a GET",
            )),
        }
    }

    async fn read(self, view: String, params: Params) -> Result<serde_json::Value, Problem> {
        if let Some(view) = view.strip_prefix("actors/") {
            return self.actors.ok_or_else(|| Problem::not_found("hive"))?.read(view, params).await;
        }
        #[cfg(any(feature = "sqlite-store", feature = "postgres-store"))]
        if let Some(work) = &self.work {
            return work.read(&view, &params, &self.redact).await;
        }
        Err(Problem::not_found("scheduler"))
    }

    #[cfg_attr(
        not(any(feature = "sqlite-store", feature = "postgres-store")),
        expect(unused_variables)
    )]
    async fn act(&self, action: &str, params: &Params) -> Result<Response<String>, Problem> {
        #[cfg(any(feature = "sqlite-store", feature = "postgres-store"))]
        if let Some(work) = &self.work {
            let done = work.act(action, params).await;
            self.readings.forget_all();
            return Ok(response(JSON, done?.to_string()));
        }
        Err(Problem::not_found("scheduler"))
    }
}

fn file(name: Option<&str>) -> Result<Response<String>, Problem> {
    Ok(match name {
        None => response("text/html; charset=utf-8", include_str!("page/index.html")),
        Some("script") => response("text/javascript; charset=utf-8", SCRIPT),
        Some("styles") => response("text/css; charset=utf-8", STYLES),
        Some("icon") => response("image/svg+xml", include_str!("page/icon.svg")),
        Some(_) => return Err(Problem::not_found("such file")),
    })
}
