//! Users who came in anonymously or by phone, which only the real Auth server offers.

use super::{Browser, Stack, json};

pub fn new_phone() -> String {
    format!("+4930{:08}", uuid::Uuid::new_v4().as_u128() % 100_000_000)
}

impl Stack {
    /// The last code that was texted to this number. Empty if there was none.
    pub async fn text(&self, phone: &str) -> String {
        let last = self.mails(phone).await.pop();
        last.map(|text| text.between("code is ", "<"))
            .unwrap_or_default()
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
