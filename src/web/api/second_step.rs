//! Second factors and recovery codes.

use poem_openapi::param::Path;
use poem_openapi::payload::Json;
use poem_openapi::{Object, OpenApi};
use uuid::Uuid;

use super::session::SessionReply;
use super::wire::{Input, Notice, Reply, Tag, notice};
use crate::flows::access::{AnySession, Owner, Proved};
use crate::flows::factors::{self, Enrol, Factor};
use crate::flows::{mfa, recovery_codes};
use crate::shared::message::Message;
use crate::web::jar::Jar;

pub struct SecondStep;

#[derive(Object)]
struct Recovered {
    #[oai(flatten)]
    current: SessionReply,
    /// For people. The wording may change.
    message: String,
}

#[OpenApi(prefix_path = "/api/user", tag = "Tag::User")]
impl SecondStep {
    /// List second factors
    #[oai(path = "/mfa", method = "get", operation_id = "listFactors")]
    async fn factors(&self, owner: Owner) -> Reply<Vec<Factor>> {
        factors::list(&owner).await.map(Json)
    }

    /// Begin enrolling an authenticator app
    #[oai(path = "/mfa", method = "post", operation_id = "enrolFactor")]
    async fn enrol(&self, owner: Owner, input: Input<Enrol>) -> Reply<factors::Enrolment> {
        factors::enrol(&Proved::if_required(&owner).await?, input.0)
            .await
            .map(Json)
    }

    /// Begin enrolling a phone
    #[oai(
        path = "/mfa/phone",
        method = "post",
        operation_id = "enrolPhoneFactor"
    )]
    async fn enrol_phone(&self, owner: Proved, input: Input<factors::EnrolPhone>) -> Reply<Factor> {
        factors::enrol_phone(&owner, input.0).await.map(Json)
    }

    /// Begin enrolling a passkey
    #[oai(
        path = "/mfa/passkey",
        method = "post",
        operation_id = "enrolPasskeyFactor"
    )]
    async fn enrol_passkey(&self, owner: Proved, input: Input<Enrol>) -> Reply<Factor> {
        factors::enrol_passkey(&owner, input.0).await.map(Json)
    }

    /// List the factors that can finish a sign-in
    #[oai(
        path = "/mfa/choices",
        method = "get",
        operation_id = "listFactorChoices"
    )]
    async fn choices(&self, caller: AnySession) -> Reply<Vec<Factor>> {
        mfa::choices(&caller).await.map(Json)
    }

    /// Challenge a phone or a passkey
    ///
    /// It sends the phone its code, or gives what the passkey must sign.
    #[oai(
        path = "/mfa/challenge",
        method = "post",
        operation_id = "challengeFactor"
    )]
    async fn challenge(
        &self,
        caller: AnySession,
        input: Input<mfa::AskChallenge>,
    ) -> Reply<mfa::Challenge> {
        mfa::challenge(&caller, input.0).await.map(Json)
    }

    /// Answer a second factor
    ///
    /// Finishes an enrolment, or a sign-in whose state is `awaiting_mfa`. A bearer client gets new tokens.
    #[oai(path = "/mfa/verify", method = "post", operation_id = "verifyFactor")]
    async fn verify(
        &self,
        jar: Jar,
        caller: AnySession,
        input: Input<mfa::VerifyCode>,
    ) -> Reply<SessionReply> {
        SessionReply::deliver(&jar, &mfa::verify(&caller, input.0).await?).map(Json)
    }

    /// Remove a second factor
    #[oai(path = "/mfa/:id", method = "delete", operation_id = "removeFactor")]
    async fn remove(&self, owner: Owner, id: Path<Uuid>) -> Reply<Notice> {
        notice(factors::remove(&Proved::if_required(&owner).await?, id.0).await)
    }

    /// Count the recovery codes that are left
    #[oai(
        path = "/recovery-codes",
        method = "get",
        operation_id = "countRecoveryCodes"
    )]
    async fn recovery_status(&self, owner: Owner) -> Reply<recovery_codes::RecoveryStatus> {
        recovery_codes::status(&owner).await.map(Json)
    }

    /// Make recovery codes
    ///
    /// They are shown once, and replace any earlier ones.
    #[oai(
        path = "/recovery-codes",
        method = "post",
        operation_id = "createRecoveryCodes"
    )]
    async fn generate_codes(&self, owner: Proved) -> Reply<recovery_codes::RecoveryCodes> {
        recovery_codes::generate(&owner).await.map(Json)
    }

    /// Remove the recovery codes
    #[oai(
        path = "/recovery-codes",
        method = "delete",
        operation_id = "removeRecoveryCodes"
    )]
    async fn delete_codes(&self, owner: Proved) -> Reply<Notice> {
        notice(recovery_codes::delete(&owner).await)
    }

    /// Finish a sign-in with a recovery code
    ///
    /// It removes the user's second factors and other codes, and ends their other sessions.
    #[oai(
        path = "/recovery-codes/verify",
        method = "post",
        operation_id = "spendRecoveryCode"
    )]
    async fn spend_code(
        &self,
        jar: Jar,
        caller: AnySession,
        input: Input<recovery_codes::RecoveryCode>,
    ) -> Reply<Recovered> {
        let signed_in = recovery_codes::spend(&caller, input.0).await?;
        Ok(Json(Recovered {
            current: SessionReply::deliver(&jar, &signed_in)?,
            message: Message::RecoveryCodeUsed.in_english(),
        }))
    }
}
