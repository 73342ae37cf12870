//! Who may use a route. Every route has an [`Access`], which the [`gate`] enforces for as long as
//! the request and its answer last. A `file` holds each token's `grants`, and `tokens` follows it.

mod file;
mod grants;
mod tokens;

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};
use std::{fmt, io};

use axum::body::{Body, HttpBody};
use axum::extract::{FromRequestParts, Request, State};
use axum::http::{HeaderMap, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use serde::Serialize;
use utoipa::ToSchema;

use super::error::{ApiError, Code, quoted};
use super::params::Path;
use super::server::Front;
pub use file::{TokenFile, TokenInfo};
pub use grants::{Grants, Role};
use tokens::InForce;
pub use tokens::Tokens;

/// What a route asks of a request, on a node that has tokens.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Access {
    /// Nothing.
    Public,
    /// Any token. The handler must leave out what its [`Caller`] may not see.
    Token,
    /// Any role on the `{topic}` of the path.
    SeeTopic,
    /// This role on it.
    Topic(Role),
    /// This role on `*`, for what concerns all topics.
    Node(Role),
}

impl fmt::Display for Access {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Public => f.write_str("no token"),
            Self::Token => f.write_str("any token"),
            Self::SeeTopic => f.write_str("any role on the topic"),
            Self::Topic(role) => write!(f, "{role} on the topic"),
            Self::Node(role) => write!(f, "{role} on *"),
        }
    }
}

impl Access {
    /// The refusal is the same whether or not the topic exists.
    fn check(self, grants: &Grants, topic: &str) -> Result<(), ApiError> {
        let (role, topic) = match self {
            Self::Public | Self::Token => return Ok(()),
            Self::SeeTopic => (None, Some(topic)),
            Self::Topic(role) => (Some(role), Some(topic)),
            Self::Node(role) => (Some(role), None),
        };
        if topic.map_or(grants.cover_all(role), |topic| grants.cover(role, topic)) {
            return Ok(());
        }
        let role = role.map_or("a role".to_owned(), |role| format!("the role {role}"));
        let place = match topic.filter(|topic| !grants::is_built_in(topic)) {
            Some(topic) => format!("topic {}", quoted(topic)),
            None => "*, as it concerns every topic".to_owned(),
        };
        Err(Code::FORBIDDEN.because(format!("this needs a token with {role} on {place}")))
    }
}

/// Who made a request, and what they may do.
#[derive(Clone, Serialize, ToSchema)]
pub(super) struct Caller {
    /// The token's name. It is null on a node that has no tokens, where anyone may do anything.
    #[schema(required)]
    name: Option<String>,
    pub grants: Grants,
}

/// Gives a handler its caller. A public route has none.
pub(super) type Who = axum::Extension<Arc<Caller>>;

impl Caller {
    pub fn sees(&self, topic: &str) -> bool {
        self.grants.cover(None, topic)
    }
}

/// Marks the answer to a request that had a sound token.
#[derive(Clone)]
pub(super) struct Identified;

static ANYONE: LazyLock<Arc<Caller>> = LazyLock::new(|| {
    Arc::new(Caller { name: None, grants: Grants::default().with(Role::Admin, "*") })
});

pub(super) async fn gate(
    State((front, access)): State<(Arc<Front>, Access)>,
    mut request: Request,
    next: Next,
) -> Result<Response, ApiError> {
    if access == Access::Public {
        return Ok(next.run(request).await);
    }
    front.api()?;
    let Some(tokens) = &front.settings.tokens else {
        request.extensions_mut().insert(ANYONE.clone());
        return Ok(next.run(request).await);
    };
    let (mut parts, body) = request.into_parts();
    let mut pass = Pass { hash: presented(&parts.headers)?, in_force: tokens.in_force() };
    let caller = pass.caller()?;
    let Path(mut names) =
        Path::<HashMap<String, String>>::from_request_parts(&mut parts, &()).await?;
    let topic = names.remove("topic").unwrap_or_default();
    let mut response = match access.check(&caller.grants, &topic) {
        Ok(()) => {
            parts.extensions.insert(Arc::new(caller));
            let answer = next.run(Request::from_parts(parts, body));
            answer_until(pass.withdrawn(access, topic), answer).await
        }
        Err(refusal) => refusal.into_response(),
    };
    response.extensions_mut().insert(Identified);
    Ok(response)
}

/// The hash of the request's token.
fn presented(headers: &HeaderMap) -> Result<String, ApiError> {
    let mut values = headers.get_all(header::AUTHORIZATION).iter();
    let only = values.next().filter(|_| values.next().is_none());
    match only.and_then(|value| value.as_bytes().split_at_checked("Bearer ".len())) {
        Some((scheme, token)) if scheme.eq_ignore_ascii_case(b"Bearer ") => {
            Ok(file::hash(token.trim_ascii()))
        }
        _ => Err(Code::UNAUTHORIZED
            .because("this node needs a token, in one header `Authorization: Bearer TOKEN`")),
    }
}

/// A token that was presented, and the tokens to hold it against.
struct Pass {
    hash: String,
    in_force: InForce,
}

impl Pass {
    fn caller(&mut self) -> Result<Caller, ApiError> {
        let in_force = self.in_force.borrow_and_update();
        let tokens = in_force.as_ref().ok_or_else(|| {
            Code::TOKENS_UNUSABLE
                .because("the node cannot use its file of tokens; its log says why")
        })?;
        let entry = tokens.find(&self.hash).ok_or_else(|| {
            Code::UNAUTHORIZED.because("this node does not know the token, or it has been revoked")
        })?;
        Ok(Caller { name: Some(entry.name.clone()), grants: entry.grants.clone() })
    }

    /// Resolves once the token no longer has this access.
    async fn withdrawn(mut self, access: Access, topic: String) -> ApiError {
        while self.in_force.changed().await.is_ok() {
            if let Err(refusal) = self.caller().and_then(|now| access.check(&now.grants, &topic)) {
                return refusal;
            }
        }
        ApiError::stopping()
    }
}

/// Gives up the request, or cuts its streamed answer, when `withdrawn` resolves.
async fn answer_until(
    withdrawn: impl Future<Output = ApiError> + Send + 'static,
    answer: impl Future<Output = Response>,
) -> Response {
    let mut withdrawn = Box::pin(withdrawn);
    let response = tokio::select! {
        biased;
        refusal = &mut withdrawn => {
            return refusal.and("the request was under way, and may have had its effect").into_response();
        }
        response = answer => response,
    };
    if response.body().size_hint().exact().is_some() {
        return response;
    }
    response.map(|body| {
        let open = Some((body.into_data_stream(), withdrawn));
        Body::from_stream(stream::unfold(open, |open| async {
            let (mut pieces, mut withdrawn) = open?;
            tokio::select! {
                biased;
                _ = &mut withdrawn => Some((Err(io::Error::other("the token was withdrawn")), None)),
                piece = pieces.next() => {
                    Some((piece?.map_err(io::Error::other), Some((pieces, withdrawn))))
                }
            }
        }))
    })
}
