//! A stack with anonymous and phone sign-in, and users who came in that way.

use super::{Browser, Stack, json};

const AUTH_SETTINGS: &[(&str, &str)] = &[
    ("EXTERNAL_ANONYMOUS_USERS_ENABLED", "true"),
    ("EXTERNAL_PHONE_ENABLED", "true"),
    ("SMS_MAX_FREQUENCY", "1ms"),
    ("RATE_LIMIT_SMS_SENT", "1000"),
    ("MFA_PHONE_ENROLL_ENABLED", "true"),
    ("MFA_PHONE_VERIFY_ENABLED", "true"),
    ("MFA_PHONE_MAX_FREQUENCY", "1ms"),
    ("HOOK_SEND_SMS_ENABLED", "true"),
    (
        "HOOK_SEND_SMS_URI",
        "pg-functions://postgres/public/keep_text",
    ),
];

const KEEP_TEXTS: &str = "
    create table public.texts (id serial, sms jsonb);
    create function public.keep_text(event jsonb) returns jsonb language sql security definer
      as $$ insert into public.texts (sms) values (event -> 'sms') returning '{}'::jsonb $$";

pub fn new_phone() -> String {
    format!("+4930{:08}", uuid::Uuid::new_v4().as_u128() % 100_000_000)
}

impl Stack {
    /// It needs the real Auth server.
    pub async fn with_every_method() -> Self {
        let own = [
            ("AUTH__ANONYMOUS", "true"),
            ("AUTH__PHONE", "true"),
            ("AUTH__PASSKEYS", "true"),
        ];
        let stack = Self::with_both_settings(AUTH_SETTINGS, &own).await;
        stack.sql(KEEP_TEXTS).await;
        stack
    }

    /// The last code that was texted to this number. Empty if there was none.
    pub async fn text(&self, phone: &str) -> String {
        let digits = phone.trim_start_matches('+');
        self.sql(&format!("select sms ->> 'otp' from texts where sms ->> 'phone' = '{digits}' order by id desc limit 1")).await
    }

    pub async fn phone_user(&self) -> (Browser, String) {
        let (browser, phone) = (self.browser(), new_phone());
        browser
            .post("/api/auth/phone/code", json!({ "phone": phone }))
            .await
            .ok();
        let answer = json!({ "phone": phone, "code": self.text(&phone).await });
        browser.post("/api/auth/phone", answer).await.ok();
        (browser, phone)
    }

    pub async fn anonymous_user(&self) -> Browser {
        let browser = self.browser();
        browser.post("/api/auth/anonymous", json!({})).await.ok();
        browser
    }
}
