//! `postern dev`: starting, stopping and starting again.

use std::collections::BTreeSet;
use std::process::Command;

use crate::support::*;

tests![
    data_and_keys_survive_and_nothing_outlives_any_way_of_stopping,
    a_missing_node_or_a_busy_port_gets_a_one_line_remedy,
    the_inbox_is_for_dev_and_for_loopback_names_only,
    the_inbox_lists_one_recipients_mail_or_everybodys,
    either_loopback_name_works_for_a_whole_sign_in,
];

/// The running processes below `root`.
fn descendants(root: u32) -> BTreeSet<u32> {
    let table = running();
    let mut family = BTreeSet::from([root]);
    while let Some((child, _)) = table
        .iter()
        .find(|(id, parent)| family.contains(parent) && !family.contains(id))
    {
        family.insert(*child);
    }
    family
}

/// Each process's id, with its parent's.
fn running() -> Vec<(u32, u32)> {
    let listing = String::from_utf8(
        Command::new("ps")
            .args(["-A", "-o", "pid=,ppid=,stat="])
            .output()
            .unwrap()
            .stdout,
    )
    .unwrap();
    let rows = listing
        .lines()
        .map(|line| line.split_whitespace().collect::<Vec<_>>());
    rows.filter(|row| !row[2].starts_with('Z'))
        .map(|row| (row[0].parse().unwrap(), row[1].parse().unwrap()))
        .collect()
}

async fn data_and_keys_survive_and_nothing_outlives_any_way_of_stopping() {
    let folder = std::sync::Arc::new(tempfile::tempdir().unwrap());
    // Settings for a real project, which `dev` must leave alone.
    let real_project = "DATABASE_URL=postgres://nobody@127.0.0.1:1/real\nSUPABASE_URL=http://127.0.0.1:1\nPOSTERN_SERVER__HOST=192.0.2.1\nSUPABASE_SECRET_KEY_FILE=/missing\nPOSTERN_LIMITS__REDIS_URL_FILE=/missing\n";
    std::fs::write(folder.path().join(".env"), real_project).unwrap();
    let mut stack = Stack::start_in(folder.clone(), &[], &[]).await;
    stack.browser().get("/").await.is(200).shows("<title>");
    let user = stack.user().await;
    user.post("/rest/v1/decks", json!({ "name": "Kept" }))
        .await
        .is(201);
    let (code, output) = Process::run(&mut Stack::command(folder.path())).await;
    assert!(
        code == 1 && output.contains("another `postern dev` is using"),
        "{output}"
    );

    let (code, output) = Process::run(&mut postern(
        folder.path(),
        &["rls", "check", "--config", ".postern/postern.toml"],
    ))
    .await;
    assert_eq!(code, 0, "the local settings must win over .env: {output}");
    stack
        .sql("alter default privileges in schema public revoke all on tables from anon")
        .await;

    for signal in ["KILL", "INT", "TERM"] {
        let is_granted = "create table fresh (); select has_table_privilege('anon', 'fresh', 'select'); drop table fresh";
        assert_eq!(stack.sql(is_granted).await, "f");
        user.at(&stack).get("/rest/v1/decks").await.shows("Kept");
        user.at(&stack).refresh().await.ok();
        assert_eq!(
            (
                stack.sql("select count(*) from cards").await,
                stack.mails(&user.email).await.len()
            ),
            ("12".into(), 1)
        );

        let family = descendants(stack.process.id);
        assert!(family.len() > 5, "{family:?}");
        stack.process.signal(signal);
        assert_eq!(stack.process.exit().await.success(), signal != "KILL");
        eventually("every process is gone", async || {
            running().iter().all(|(id, _)| !family.contains(id))
        })
        .await;
        if signal != "TERM" {
            stack = Stack::start_in(folder.clone(), &[], &[]).await;
        }
    }

    Process::run(&mut postern(folder.path(), &["init"])).await;
    let (code, output) = Process::run(&mut Stack::command(folder.path())).await;
    assert!(
        code == 1 && output.contains("holds the example app's database"),
        "{output}"
    );

    let other_server: &[&str] = if real_auth().is_some() {
        &[]
    } else {
        &["--auth-binary", "/bin/sh"]
    };
    let (code, output) =
        Process::run(postern(folder.path(), &["dev", "--port", "0"]).args(other_server)).await;
    assert!(
        code == 1 && output.contains("was made with the") && output.contains("--data-dir"),
        "{output}"
    );
}

async fn a_missing_node_or_a_busy_port_gets_a_one_line_remedy() {
    let (folder, busy) = (
        tempfile::tempdir().unwrap(),
        shared().await.port().to_string(),
    );
    let path = std::env::var("PATH").unwrap();
    for (arguments, path, remedy) in [
        (
            &["--port", "0"][..],
            "/nowhere",
            "install Node.js 20 or later",
        ),
        (&["--port", &busy], &path, "choose another with --port"),
        (
            &["--port", "0", "--auth-binary", "no-such-program"],
            &path,
            "--auth-binary: no-such-program is not a file",
        ),
    ] {
        let (code, output) = Process::run(
            postern(folder.path(), &["dev"])
                .args(arguments)
                .env("PATH", path),
        )
        .await;
        assert!(
            code == 1 && output.lines().count() == 1 && output.contains(remedy),
            "{output}"
        );
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

async fn the_inbox_lists_one_recipients_mail_or_everybodys() {
    let stack = shared().await;
    let (name, other) = (unique(), stack.user().await);
    let tagged = format!("{name}+tag@example.com");
    let signup = json!({ "email": tagged, "password": PASSWORD });
    let reader = stack.browser().with("accept", "application/json");
    reader.post("/api/auth/register", signup).await.ok();
    stack.mail(&tagged).await;
    let recipients = async |query: &str| -> Vec<Value> {
        let inbox = reader.get(&format!("/dev/mail{query}")).await.ok();
        let mails = inbox.as_array().unwrap().iter();
        mails.map(|mail| mail["to"].clone()).collect()
    };

    let theirs = recipients(&format!("?to={name}%2BTAG@Example.com")).await;
    assert_eq!(theirs, [json!(tagged)]);
    assert!(recipients("?to=example.com").await.is_empty());
    let all = recipients("").await;
    assert!(all.contains(&json!(tagged)) && all.contains(&json!(other.email)));
}

async fn the_inbox_is_for_dev_and_for_loopback_names_only() {
    let stack = shared().await;
    stack.user().await;
    stack
        .browser()
        .navigating()
        .get("/dev/mail")
        .await
        .is(200)
        .shows("@example.com");
    stack
        .browser()
        .with("host", "rebound.test")
        .get("/dev/mail")
        .await
        .is(404);
    stack
        .replica(&[])
        .await
        .browser()
        .get("/dev/mail")
        .await
        .is(404);
    if real_auth().is_none() {
        let origin = stack.setting("supabase.auth_url").replace("/auth/v1", "");
        for of_lite in ["/_system/config", "/rest/v1/decks"] {
            Browser::new(&origin).get(of_lite).await.is(404);
        }
    }
}

async fn either_loopback_name_works_for_a_whole_sign_in() {
    let url = shared().await.url.replace("localhost", "127.0.0.1");
    let browser = Browser::new(&url).with("origin", &url);
    let callback = Browser::consent(
        &browser.get("/api/auth/oauth/github").await.location(),
        &new_email(),
        "allow",
    )
    .await;
    assert!(callback.starts_with(&url), "{callback}");
    browser.get(&callback).await;
    browser
        .patch("/api/user/preferences", json!({ "theme": "dark" }))
        .await
        .ok();
}
