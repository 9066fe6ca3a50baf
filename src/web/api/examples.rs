//! Example bodies for the spec. Swagger would fill every field with "string", which most refuse.

use serde_json::{Map, Value, json};

/// The required fields of an input, and those of its optional ones that it is of no use without.
pub fn of(name: &str, schema: &Value) -> Value {
    let usual: &[&str] = match name {
        "Login" | "SsoStart" => &["email"],
        "Confirm" => &["email", "code"],
        "ResetPassword" => &["token"],
        "VerifyCode" => &["code"],
        "ProfileChanges" | "UserChanges" => &["first_name"],
        "PreferenceChanges" => &["theme"],
        "ChangePassword" | "ChangeEmail" | "DeleteAccount" | "Reauthenticate" => {
            &["current_password"]
        }
        "IdTokenSignIn" => &["nonce"],
        _ => &[],
    };
    let required = schema["required"].as_array().into_iter().flatten();
    let fields = required
        .filter_map(Value::as_str)
        .chain(usual.iter().copied());
    let example: Map<_, _> = fields
        .map(|field| (field.to_owned(), value(name, field)))
        .collect();
    example.into()
}

/// The address and password are those of the example project's demo user.
fn value(input: &str, field: &str) -> Value {
    let is_new_user = matches!(input, "Register" | "Confirm" | "Setup");
    match field {
        "email" if is_new_user => "ada@example.com",
        "email" if matches!(input, "NewAccount" | "NewEmail") => "grace@example.com",
        "email" if input == "ChangeEmail" => "moved@example.com",
        "email" => "demo@example.com",
        "password" if is_new_user => "Seven-green-kites-4",
        "password" | "current_password" => "Demo-password-1",
        "new_password" => "Nine-quiet-rivers-2",
        "first_name" => "Ada",
        "phone" => "+1 202 555 0123",
        "code" => "123456",
        "theme" => "dark",
        "provider" => "github",
        "slug" => "summer-fair",
        "name" => "Laptop",
        "credential" => return json!({}),
        _ => return format!("the {field} that you were given").into(),
    }
    .into()
}
