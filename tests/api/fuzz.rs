//! Schemathesis against the spec: no server error, and no reply that the spec does not describe.

use std::process::Command;

use crate::support::*;

tests![generated_requests_find_no_server_error_and_no_undocumented_reply if "schemathesis"];

const CHECKS: &str = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance,response_headers_conformance";

async fn generated_requests_find_no_server_error_and_no_undocumented_reply() {
    let stack = Stack::start(&[], &[("LIMITS__LOGIN_FAILURES", "100000")]).await;
    let (admin, user) = (stack.admin().await, stack.user().await);
    admin
        .post("/api/admin/spaces", json!({ "slug": "fair" }))
        .await
        .ok();
    // 501 is the documented answer where lite lacks a feature. The real server must never cause it.
    let lacking = if real_auth().is_some() { "" } else { ", 501" };
    let config = format!(
        "max-redirects = 0\n[checks.not_a_server_error]\nexpected-statuses = ['2xx', '3xx', '4xx'{lacking}]\n\
         [[operations]]\ninclude-path-regex = '^/api/admin/(users/.id.|spaces/.slug./members)'\nexclude-method = 'DELETE'\n\
         parameters = {{ 'path.id' = '{}', 'path.slug' = 'fair' }}\n",
        user.id
    );
    std::fs::write(stack.folder.path().join("schemathesis.toml"), config).unwrap();

    let cookie = format!("Cookie: {}", admin.cookie_header());
    // What would end the administrator's session goes last, in a run of its own.
    for selection in [
        "--exclude-operation-id-regex",
        "--include-operation-id-regex",
    ] {
        let mut command = Command::new("schemathesis");
        command.current_dir(stack.folder.path()).args([
            "run",
            &format!("{}/api/openapi.json", stack.url),
            "--checks",
            CHECKS,
            "--header",
            &cookie,
        ]);
        command.args([
            selection,
            "login|signInAnonymously|logout|refresh|revokeSession|deleteUser|removeRole|endUserSessions",
            "--phases",
            "coverage,fuzzing",
            "--max-examples",
            "10",
            "--seed",
            "1",
            "--no-color",
        ]);
        assert!(
            admin.get("/api/admin/users").await.status == 200,
            "the administrator was lost, so the run proved little"
        );
        let (code, output) = Process::run(&mut command).await;
        assert!(code == 0 && output.contains(" passed"), "{output}");
    }
}
