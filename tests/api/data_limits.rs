//! Limits must not stop ordinary use.

use std::sync::Arc;

use crate::register::register;
use crate::support::*;

tests![
    data_calls_have_an_allowance_that_signing_in_does_not_need,
    with_inits_limits_a_class_registers_from_one_ip_and_prefetches,
    dev_says_when_production_would_have_refused,
];

async fn data_calls_have_an_allowance_that_signing_in_does_not_need() {
    let (stack, user) = (shared().await, shared().await.user().await);
    let counted = [("LIMITS__EXEMPT", ""), ("LIMITS__API_PER_MINUTE", "3")];
    for (own_limit, allowed) in [("0", 3), ("6", 6)] {
        let settings = [
            counted[0],
            counted[1],
            ("LIMITS__DATA_PER_MINUTE", own_limit),
        ];
        let server = stack.replica(&settings).await;
        let browser = server.browser();
        for _signed_out_then_in in 0..2 {
            for _ in 0..allowed {
                browser.get("/rest/v1/cards").await.ok();
            }
            browser
                .get("/rest/v1/cards")
                .await
                .fails(429, "rate_limited");
            browser.login(&user.email, PASSWORD).await.ok();
            browser.refresh().await.ok();
        }
    }
}

async fn with_inits_limits_a_class_registers_from_one_ip_and_prefetches() {
    let folder = Arc::new(tempfile::tempdir().unwrap());
    assert_eq!(
        Process::run(&mut postern(folder.path(), &["init"])).await.0,
        0
    );
    let quickly = [
        ("LIMITS__EXEMPT", ""),
        ("AUTH__UNIFORM_REPLY_MS", "0"),
        ("PASSWORD__HISTORY", "0"),
    ];
    let stack = Stack::start_in(folder, &[], &quickly).await;
    for _ in 0..30 {
        let (student, email) = (stack.browser(), new_email());
        register(&student, &email, PASSWORD).await.ok();
        for _ in 0..2 {
            student.login(&email, "A-typo-123").await.is(401);
        }
    }
    let user = stack.user().await;
    for _ in 0..400 {
        user.get("/rest/v1/user_preferences").await.ok();
    }
}

async fn dev_says_when_production_would_have_refused() {
    let limits = [
        "API_PER_MINUTE",
        "DATA_PER_MINUTE",
        "REGISTRATIONS_PER_HOUR",
        "LOGIN_FAILURES_PER_ADDRESS",
    ];
    let names = limits.map(|name| format!("LIMITS__{name}"));
    let mut settings: Vec<_> = names.iter().map(|name| (name.as_str(), "2")).collect();
    settings.push(("LOG__LEVEL", "warn"));
    let stack = Stack::start(&[], &settings).await;
    let browser = stack.browser();
    for round in 0..3 {
        let is_quiet = !stack.process.output().contains("data_per_minute");
        assert!(is_quiet, "after {round} calls");
        browser.get("/rest/v1/cards").await.ok();
        register(&browser, &new_email(), PASSWORD).await.ok();
        browser.login(&new_email(), PASSWORD).await.is(401);
    }
    for name in limits {
        stack
            .process
            .printed(&format!("over limits.{} = 2", name.to_lowercase()))
            .await;
    }
}
