//! Lets a handler ask for the visit, the jar or a proof of access as an argument.

use poem::{FromRequest, Request, RequestBody};

use super::jar::Jar;
use crate::flows::access::{Admin, AnyOwner, AnySession, Caller, Owner, Proved};
use crate::flows::visit::Visit;

impl<'a> FromRequest<'a> for Jar {
    async fn from_request(request: &'a Request, _: &mut RequestBody) -> poem::Result<Self> {
        Ok(Self::of(request)?.clone())
    }
}

impl<'a> FromRequest<'a> for Visit {
    async fn from_request(request: &'a Request, _: &mut RequestBody) -> poem::Result<Self> {
        Ok(Jar::of(request)?.visit.clone())
    }
}

macro_rules! proof_extractors {
    ($($proof:ty),*) => {$(
        impl<'a> FromRequest<'a> for $proof {
            async fn from_request(request: &'a Request, _: &mut RequestBody) -> poem::Result<Self> {
                Ok(Self::of(&Jar::of(request)?.visit).await?)
            }
        }
    )*};
}

proof_extractors!(Caller, AnySession, AnyOwner, Owner, Proved, Admin);
