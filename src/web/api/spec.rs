//! The OpenAPI document: what poem-openapi derives, made exact enough for generated clients.

use std::sync::LazyLock;

use poem::Response;
use poem::http::{HeaderValue, header};
use serde_json::{Value, json};

use super::examples;
use super::service::service;

const SWAGGER_POLICY: &str = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:; \
                              connect-src 'self'; frame-ancestors 'none'; base-uri 'none'";

/// Signing in comes first and is open, since most other calls need its cookie.
const SWAGGER_OPTIONS: &str = r#"
    tryItOutEnabled: true,
    tagsSorter: (one, other) => ["Auth", "User", "Admin", "Health"].indexOf(one) - ["Auth", "User", "Admin", "Health"].indexOf(other),
    operationsSorter: (one, other) => (other.get("path") === "/api/auth/login") - (one.get("path") === "/api/auth/login"),
    plugins: [() => ({ afterLoad: (system) => system.layoutActions.show(["operations", "Auth", "login"], true) })],"#;

/// Built at first use, to keep it out of start-up.
static SPEC: LazyLock<Value> = LazyLock::new(|| refine(&service(None).spec()));

pub fn spec() -> String {
    format!("{:#}", *SPEC)
}

pub fn document() -> Response {
    static TEXT: LazyLock<String> = LazyLock::new(spec);
    Response::builder()
        .content_type("application/json")
        .body(TEXT.as_bytes())
}

pub fn swagger_ui() -> Response {
    static PAGE: LazyLock<String> = LazyLock::new(|| {
        let service = service(None);
        service
            .swagger_ui_html()
            .replace(&service.spec(), &spec())
            .replace("filter: false,", SWAGGER_OPTIONS)
    });
    Response::builder()
        .content_type("text/html; charset=utf-8")
        .header(header::CONTENT_SECURITY_POLICY, SWAGGER_POLICY)
        .body(PAGE.as_bytes())
}

/// For a 405's Allow header. A path that is not in the spec is a page.
pub fn allowed_methods(path: &str) -> HeaderValue {
    let fits = |template: &str| {
        template.split('/').count() == path.split('/').count()
            && template
                .split('/')
                .zip(path.split('/'))
                .all(|(wanted, given)| wanted == given || wanted.starts_with('{'))
    };
    let paths = SPEC["paths"].as_object().into_iter().flatten();
    let methods = paths
        .filter(|(template, _)| fits(template))
        .max_by_key(|(template, _)| *template == path)
        .and_then(|(_, item)| item.as_object());
    let listed = methods.and_then(|methods| {
        methods
            .keys()
            .map(|method| method.to_uppercase())
            .collect::<Vec<_>>()
            .join(", ")
            .parse()
            .ok()
    });
    listed.unwrap_or(HeaderValue::from_static("GET, POST"))
}

fn refine(derived: &str) -> Value {
    let mut spec: Value = serde_json::from_str(
        &derived.replace("application/json; charset=utf-8", "application/json"),
    )
    .unwrap_or_default();
    let mut inputs = Vec::new();
    for (path, item) in spec["paths"].as_object_mut().into_iter().flatten() {
        for operation in item
            .as_object_mut()
            .into_iter()
            .flat_map(|item| item.values_mut())
        {
            let input = operation
                .pointer("/requestBody/content/application~1json/schema/$ref")
                .and_then(Value::as_str);
            inputs.extend(
                input
                    .and_then(|reference| reference.rsplit('/').next())
                    .map(str::to_owned),
            );
            if ["/api/user", "/api/admin", "/api/auth/forward"]
                .iter()
                .any(|start| path.starts_with(start))
            {
                operation["security"] = json!([{ "cookie": [] }, { "bearer": [] }]);
            }
        }
    }
    for (name, schema) in spec["components"]["schemas"]
        .as_object_mut()
        .into_iter()
        .flatten()
    {
        if inputs.contains(name) {
            schema["example"] = examples::of(name, schema);
        }
        mark_nullable(schema, inputs.contains(name));
    }
    spec["components"]["securitySchemes"] = json!({
        "cookie": { "type": "apiKey", "in": "cookie", "name": "access_token", "description": "Set at sign-in. Its name starts with __Host- under https." },
        "bearer": { "type": "http", "scheme": "bearer", "description": "An access token from a bearer sign-in, or an API token." },
    });
    spec
}

/// An optional input may be null. An optional output is always there, and may be null.
fn mark_nullable(schema: &mut Value, is_input: bool) {
    const LEFT_OUT_WHEN_ABSENT: [&str; 4] =
        ["fields", "access_token", "refresh_token", "is_anonymous"];
    let mut required = schema["required"].as_array().cloned().unwrap_or_default();
    for (name, property) in schema
        .get_mut("properties")
        .and_then(Value::as_object_mut)
        .into_iter()
        .flatten()
    {
        if required.contains(&json!(name))
            || (!is_input && LEFT_OUT_WHEN_ABSENT.contains(&name.as_str()))
        {
            continue;
        }
        // OpenAPI 3.0 ignores anything beside a reference.
        if let Some(reference) = property
            .get("$ref")
            .or(property.pointer("/allOf/0/$ref"))
            .cloned()
        {
            let description = property
                .get("description")
                .cloned()
                .unwrap_or_else(|| json!(""));
            *property = json!({ "allOf": [{ "$ref": reference }], "description": description });
        }
        property["nullable"] = true.into();
        if !is_input {
            required.push(json!(name));
        }
    }
    if !required.is_empty() {
        schema["required"] = required.into();
    }
}
