//! The `[pages]` settings, which the mails share.

use anyhow::{Result, ensure};
use serde::Deserialize;

use super::urls::{link, page_prefix};

#[derive(Debug, Deserialize)]
pub struct Pages {
    pub prefix: String,
    pub app_name: String,
    pub logo_url: String,
    pub favicon_url: String,
    pub stylesheet_url: String,
    pub stylesheet_has_themes: bool,
    pub accent_color: String,
    pub terms_url: String,
    pub privacy_url: String,
    pub confirm_password: bool,
    pub captcha: String,
    pub captcha_site_key: String,
    pub languages: Vec<String>,
    pub locales_dir: String,
    pub mail_hints: bool,
}

impl Pages {
    /// Where one of Postern's pages is, such as `/login`.
    pub fn path(&self, page: &str) -> String {
        format!("{}{page}", self.prefix)
    }

    /// Black or white, whichever contrasts more with the accent by WCAG's measure.
    pub fn color_on_accent(&self) -> &'static str {
        let digits = self.accent_color.chars();
        let digits: Vec<u32> = digits.filter_map(|digit| digit.to_digit(16)).collect();
        let channels = digits
            .chunks((digits.len() / 3).max(1))
            .map(|pair| f64::from(pair[0] * 16 + pair[pair.len() - 1]) / 255.0);
        let linear = channels.map(|value| {
            if value <= 0.04045 {
                value / 12.92
            } else {
                ((value + 0.055) / 1.055).powf(2.4)
            }
        });
        let luminance: f64 = linear
            .zip([0.2126, 0.7152, 0.0722])
            .map(|(value, weight)| value * weight)
            .sum();
        if luminance > 0.179 { "#000" } else { "#fff" }
    }

    pub(super) fn normalise_and_validate(&mut self) -> Result<()> {
        let color = self.accent_color.strip_prefix('#').unwrap_or_default();
        ensure!(
            matches!(color.len(), 3 | 6) && color.chars().all(|c| c.is_ascii_hexdigit()),
            "pages.accent_color must be a colour like \"#1f5e52\""
        );
        self.prefix = page_prefix(&self.prefix)?;
        for (name, url) in [
            ("pages.logo_url", &self.logo_url),
            ("pages.favicon_url", &self.favicon_url),
            ("pages.stylesheet_url", &self.stylesheet_url),
            ("pages.terms_url", &self.terms_url),
            ("pages.privacy_url", &self.privacy_url),
        ] {
            if !url.is_empty() {
                link(name, url)?;
            }
        }
        self.captcha = self.captcha.trim().to_lowercase();
        ensure!(
            ["", "turnstile", "hcaptcha"].contains(&self.captcha.as_str()),
            "pages.captcha must be \"turnstile\" or \"hcaptcha\""
        );
        ensure!(
            self.captcha.is_empty() == self.captcha_site_key.trim().is_empty(),
            "set both pages.captcha and pages.captcha_site_key, or neither"
        );
        Ok(())
    }
}
