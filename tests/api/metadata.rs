//! A signup's `data`, and the project's triggers that read it.

use crate::support::*;

tests![
    a_signups_data_reaches_the_projects_trigger,
    data_that_cannot_be_kept_is_refused_by_name,
    a_strangers_data_cannot_fail_the_owners_sign_in,
];

fn signup(email: &str, data: Value) -> Value {
    json!({ "email": email, "password": PASSWORD, "data": data })
}

async fn a_signups_data_reaches_the_projects_trigger() {
    let stack = Stack::start(&[], &[("AUTH__MAGIC_LINK_REGISTERS", "true")]).await;
    stack
        .sql(
            "create table public.profiles (email text, full_name text not null);
             create function public.handle_new_user() returns trigger language plpgsql security definer as $$ begin
               insert into public.profiles values (new.email, new.raw_user_meta_data ->> 'full_name'); return new; end $$;
             create trigger on_auth_user_created after insert on auth.users for each row execute function public.handle_new_user()",
        )
        .await;
    let (browser, email) = (stack.browser(), new_email());
    browser
        .post("/api/auth/register", signup(&email, Value::Null))
        .await
        .is(503);
    stack
        .process
        .printed("on_auth_user_created (handle_new_user)")
        .await;

    browser
        .post(
            "/api/auth/register",
            signup(&email, json!({ "full_name": "Ann" })),
        )
        .await
        .ok();
    browser
        .post(
            "/api/auth/magic-link",
            signup(&new_email(), json!({ "full_name": "Bob" })),
        )
        .await
        .ok();
    let form = [
        ("email", &*new_email()),
        ("password", PASSWORD),
        ("data", r#"{"full_name": "Cy"}"#),
    ];
    browser.form("/api/auth/register", &form).await.ok();
    // The light Auth server drops a magic link's data.
    let expected = if real_auth().is_some() {
        "Ann\nBob\nCy"
    } else {
        "Ann\nCy"
    };
    assert_eq!(
        stack.sql("select full_name from profiles order by 1").await,
        expected
    );
    stack.mail(&email).await.confirm(&browser).await.ok();
    stack.browser().login(&email, PASSWORD).await.ok();
}

async fn data_that_cannot_be_kept_is_refused_by_name() {
    let (stack, email) = (shared().await, new_email());
    let ignoring = stack.replica(&[("AUTH__MAX_METADATA_BYTES", "0")]).await;
    for data in [
        json!({ "a": "x".repeat(4096) }),
        json!({ "a": "<".repeat(700) }),
        json!(format!("{{\"a\": {}{}}}", "[".repeat(125), "]".repeat(125))),
        json!({ "a": vec![1e20; 500] }),
        json!([1]),
        json!("text"),
        json!({ "a": [{ "b": "\0" }] }),
    ] {
        stack
            .browser()
            .post("/api/auth/register", signup(&email, data))
            .await
            .blames("data");
    }
    ignoring
        .browser()
        .post(
            "/api/auth/register",
            signup(&email, json!({ "role": "admin" })),
        )
        .await
        .ok();
    let has_role =
        format!("select raw_user_meta_data ? 'role' from auth.users where email = '{email}'");
    assert_eq!(stack.sql(&has_role).await, "f");
}

async fn a_strangers_data_cannot_fail_the_owners_sign_in() {
    let (stack, email) = (shared().await, new_email());
    let hostile = signup(&email, json!({ "a": f64::MAX, "username": "squatter" }));
    stack
        .browser()
        .post("/api/auth/register", hostile)
        .await
        .ok();
    stack
        .ask_for("magic-link", &email)
        .await
        .confirm(&stack.browser())
        .await
        .ok();
    let has_name = format!(
        "select raw_user_meta_data ->> 'username' is not null from auth.users where email = '{email}'"
    );
    assert_eq!(stack.sql(&has_name).await, "f");
}
