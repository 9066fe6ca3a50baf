//! A client that keeps cookies and follows no redirect.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock, Mutex};

use reqwest::header::HeaderMap;
use reqwest::{Method, RequestBuilder};

use super::{Server, Value, json};

static HTTP: LazyLock<reqwest::Client> = LazyLock::new(|| {
    reqwest::Client::builder()
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .pool_max_idle_per_host(0)
        .build()
        .unwrap()
});

/// Clones share the cookie jar.
#[derive(Clone)]
pub struct Browser {
    url: String,
    jar: Arc<Mutex<BTreeMap<String, String>>>,
    headers: Vec<(String, String)>,
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Browser {
    pub fn new(url: &str) -> Self {
        Self {
            url: url.to_owned(),
            jar: Arc::default(),
            headers: Vec::new(),
        }
    }

    /// The same cookies, sent to another replica.
    pub fn at(&self, server: &Server) -> Self {
        Self {
            url: server.url.clone(),
            ..self.clone()
        }
    }

    /// A copy of the cookies as they are now: a thief's, or those of a request whose reply is lost.
    pub fn copy(&self) -> Self {
        Self {
            jar: Arc::new(Mutex::new(self.cookies())),
            ..self.clone()
        }
    }

    pub fn with(&self, name: &str, value: &str) -> Self {
        let mut browser = self.clone();
        browser.headers.push((name.to_owned(), value.to_owned()));
        browser
    }

    pub fn bearer(&self, token: &Value) -> Self {
        self.with(
            "authorization",
            &format!("Bearer {}", token.as_str().unwrap()),
        )
    }

    /// Asks for pages, as a browser does when it navigates.
    pub fn navigating(&self) -> Self {
        self.with("accept", "text/html")
    }

    pub fn cookies(&self) -> BTreeMap<String, String> {
        self.jar.lock().unwrap().clone()
    }

    pub fn cookie_header(&self) -> String {
        self.cookies()
            .iter()
            .map(|(name, value)| format!("{name}={value}"))
            .collect::<Vec<_>>()
            .join("; ")
    }

    pub fn set_cookie(&self, name: &str, value: &str) {
        self.jar
            .lock()
            .unwrap()
            .insert(name.to_owned(), value.to_owned());
    }

    /// `target` is a path, or a full URL.
    pub fn request(&self, method: &str, target: &str) -> RequestBuilder {
        let url = if target.starts_with("http") {
            target.to_owned()
        } else {
            format!("{}{target}", self.url)
        };
        let request = HTTP.request(Method::from_bytes(method.as_bytes()).unwrap(), url);
        let cookie = Some(("cookie".to_owned(), self.cookie_header()))
            .filter(|(_, value)| !value.is_empty());
        self.headers
            .iter()
            .cloned()
            .chain(cookie)
            .fold(request, |request, (name, value)| {
                request.header(name, value.into_bytes())
            })
    }

    pub async fn send(&self, request: RequestBuilder) -> Reply {
        let response = request.send().await.unwrap();
        let reply = Reply {
            status: response.status().as_u16(),
            headers: response.headers().clone(),
            text: response.text().await.unwrap(),
        };
        for cookie in reply.set_cookies() {
            let (name, value) = cookie.split(';').next().unwrap().split_once('=').unwrap();
            if cookie.contains("Max-Age=0") {
                self.jar.lock().unwrap().remove(name);
            } else {
                self.set_cookie(name, value);
            }
        }
        reply
    }

    pub async fn get(&self, target: &str) -> Reply {
        self.send(self.request("GET", target)).await
    }

    pub async fn delete(&self, target: &str) -> Reply {
        self.send(self.request("DELETE", target)).await
    }

    pub async fn json(&self, method: &str, target: &str, body: Value) -> Reply {
        self.send(self.request(method, target).json(&body)).await
    }

    pub async fn post(&self, target: &str, body: Value) -> Reply {
        self.json("POST", target, body).await
    }

    pub async fn patch(&self, target: &str, body: Value) -> Reply {
        self.json("PATCH", target, body).await
    }

    pub async fn form(&self, target: &str, fields: &[(&str, &str)]) -> Reply {
        self.send(self.request("POST", target).form(fields)).await
    }

    pub async fn login(&self, email: &str, password: &str) -> Reply {
        self.post(
            "/api/auth/login",
            json!({ "email": email, "password": password }),
        )
        .await
    }

    pub async fn logout(&self) -> Reply {
        self.send(self.request("POST", "/api/auth/logout")).await
    }

    pub async fn refresh(&self) -> Reply {
        self.send(self.request("POST", "/api/auth/refresh")).await
    }

    pub async fn session(&self) -> Value {
        self.get("/api/auth/session").await.ok()
    }

    pub async fn is_signed_in(&self) -> bool {
        !self.session().await["user"].is_null()
    }

    /// Goes from a provider's consent URL, through Auth, to the URL of Postern's callback.
    pub async fn consent(url: &str, email: &str, decision: &str) -> String {
        let elsewhere = Self::new("");
        let at_auth = elsewhere
            .form(url, &[("email", email), ("decision", decision)])
            .await
            .location();
        elsewhere.get(&at_auth).await.location()
    }

    /// Signs in through the GitHub stand-in, and returns the callback's reply.
    pub async fn oauth(&self, email: &str, query: &str) -> Reply {
        let consent = self
            .get(&format!("/api/auth/oauth/github{query}"))
            .await
            .location();
        let callback = Self::consent(&consent, email, "allow").await;
        self.get(&callback[callback.find("/api/auth/callback").unwrap()..])
            .await
    }
}

impl Reply {
    #[track_caller]
    pub fn is(&self, status: u16) -> &Self {
        assert_eq!(self.status, status, "{:.600}", self.text);
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text)
            .unwrap_or_else(|_| panic!("not JSON ({}): {:.600}", self.status, self.text))
    }

    #[track_caller]
    pub fn ok(&self) -> Value {
        self.is(200).json()
    }

    /// Asserts Postern's error shape, and returns the body.
    #[track_caller]
    pub fn fails(&self, status: u16, code: &str) -> Value {
        let body = self.is(status).json();
        assert!(
            body["code"] == code && body["error"].as_str().is_some_and(|text| !text.is_empty()),
            "wanted {code}: {body}"
        );
        body
    }

    /// Asserts a 400 that names this field.
    #[track_caller]
    pub fn blames(&self, field: &str) {
        assert!(
            self.is(400).json()["fields"][field].is_string(),
            "wanted {field}: {}",
            self.text
        );
    }

    #[track_caller]
    pub fn shows(&self, text: &str) -> &Self {
        assert!(
            self.text.contains(text),
            "wanted {text:?} in ({}): {:.3000}",
            self.status,
            self.text
        );
        self
    }

    /// Empty if there is none.
    pub fn header(&self, name: &str) -> &str {
        self.headers
            .get(name)
            .map_or("", |value| value.to_str().unwrap())
    }

    #[track_caller]
    pub fn location(&self) -> String {
        assert!(
            (300..400).contains(&self.status),
            "no redirect ({}): {:.3000}",
            self.status,
            self.text
        );
        self.header("location").to_owned()
    }

    pub fn set_cookies(&self) -> Vec<String> {
        self.headers
            .get_all("set-cookie")
            .iter()
            .map(|value| value.to_str().unwrap().to_owned())
            .collect()
    }
}
