//! The captcha widgets that Supabase Auth can check.

use crate::config;

/// Where the widgets put their answer in a form.
pub const ANSWER_FIELDS: [&str; 3] = [
    "cf-turnstile-response",
    "h-captcha-response",
    "g-recaptcha-response",
];

pub struct Captcha {
    /// The vendor's script draws its widget in the element that has this class.
    pub class: &'static str,
    pub script: String,
    /// What the Content-Security-Policy must admit.
    pub origins: &'static str,
}

impl Captcha {
    pub fn of(settings: &config::Pages, language: &str) -> Option<Self> {
        match settings.captcha.as_str() {
            "turnstile" => Some(Self {
                class: "cf-turnstile",
                script: "https://challenges.cloudflare.com/turnstile/v0/api.js".into(),
                origins: "https://challenges.cloudflare.com",
            }),
            "hcaptcha" => Some(Self {
                class: "h-captcha",
                script: format!("https://js.hcaptcha.com/1/api.js?hl={language}"),
                origins: "https://hcaptcha.com https://*.hcaptcha.com",
            }),
            _ => None,
        }
    }
}
