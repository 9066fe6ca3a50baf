//! The request and reply shapes that the API's handlers share.

use poem::{IntoResponse, Request, RequestBody, Response};
use poem_openapi::payload::Json;
use poem_openapi::registry::{
    MetaHeader, MetaMediaType, MetaRequest, MetaResponse, MetaResponses, Registry,
};
use poem_openapi::types::{ParseFromJSON, Type};
use poem_openapi::{
    ApiExtractor, ApiExtractorType, ApiResponse, ExtractParamOptions, Object, Tags,
};

use crate::shared::error::{Code, Error, Result};
use crate::shared::input;
use crate::shared::message::Message;
use crate::web::body;
use crate::web::errors::ErrorBody;
use crate::web::jar::Jar;

#[derive(Tags)]
pub enum Tag {
    /// Signing up, in and out.
    Auth,
    /// The signed-in user's own account.
    User,
    /// For users with the `admin` role.
    Admin,
    /// For load balancers.
    Health,
}

pub type Reply<T> = Result<Json<T>>;

#[derive(Object)]
#[oai(rename = "Message")]
pub struct Notice {
    /// For people. The wording may change.
    message: String,
}

#[derive(Object)]
pub struct ProviderUrl {
    /// Send this same browser there.
    pub url: String,
}

pub fn notice(outcome: Result<Message>) -> Reply<Notice> {
    Ok(Json(Notice {
        message: outcome?.in_english(),
    }))
}

/// A body that is JSON or a form.
pub struct Input<T>(pub T);

impl<'a, T: ParseFromJSON> ApiExtractor<'a> for Input<T> {
    const TYPES: &'static [ApiExtractorType] = &[ApiExtractorType::RequestObject];
    type ParamType = ();
    type ParamRawType = ();

    fn register(registry: &mut Registry) {
        T::register(registry);
    }

    fn request_meta() -> Option<MetaRequest> {
        let content =
            ["application/json", "application/x-www-form-urlencoded"].map(|content_type| {
                MetaMediaType {
                    content_type,
                    schema: T::schema_ref(),
                }
            });
        Some(MetaRequest {
            description: None,
            content: content.into(),
            required: input::parse::<T>(Default::default()).is_err(),
        })
    }

    async fn from_request(
        request: &'a Request,
        _: &mut RequestBody,
        _: ExtractParamOptions<()>,
    ) -> poem::Result<Self> {
        let fields = body::read_fields(request, &Jar::of(request)?.visit.app.settings.server)?;
        Ok(Self(input::parse(fields)?))
    }
}

impl ApiResponse for Error {
    fn meta() -> MetaResponses {
        let mut statuses: Vec<_> = Code::ALL.iter().map(|code| code.status()).collect();
        statuses.dedup();
        let own = statuses
            .into_iter()
            .filter(|status| !matches!(status.as_u16(), 405 | 502 | 504));
        let describe = |status: poem::http::StatusCode| MetaResponse {
            content: vec![MetaMediaType {
                content_type: "application/json",
                schema: ErrorBody::schema_ref(),
            }],
            ..described(
                status.as_u16(),
                status.canonical_reason().unwrap_or_default(),
                if status == 429 { &["Retry-After"] } else { &[] },
            )
        };
        MetaResponses {
            responses: own.map(describe).collect(),
        }
    }

    fn register(registry: &mut Registry) {
        ErrorBody::register(registry);
    }
}

/// A reply with these headers and no body worth describing.
pub fn described(status: u16, description: &'static str, headers: &[&str]) -> MetaResponse {
    let header = |name: &&str| MetaHeader {
        name: name.to_string(),
        description: None,
        required: false,
        deprecated: false,
        schema: String::schema_ref(),
    };
    MetaResponse {
        description,
        status: Some(status),
        status_range: None,
        content: Vec::new(),
        headers: headers.iter().map(header).collect(),
    }
}

/// A reply built by hand, which `D` describes for the spec.
pub struct Raw<D>(Response, std::marker::PhantomData<fn() -> D>);

impl<D> From<Response> for Raw<D> {
    fn from(response: Response) -> Self {
        Self(response, std::marker::PhantomData)
    }
}

impl<D> IntoResponse for Raw<D> {
    fn into_response(self) -> Response {
        self.0
    }
}

impl<D: ApiResponse> ApiResponse for Raw<D> {
    fn meta() -> MetaResponses {
        D::meta()
    }

    fn register(registry: &mut Registry) {
        D::register(registry);
    }
}

pub fn page_size(limit: Option<i64>) -> Result<i64> {
    Some(limit.unwrap_or(50))
        .filter(|limit| (1..=200).contains(limit))
        .ok_or_else(|| Error::field("limit", Message::BadPageSize))
}
