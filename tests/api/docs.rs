//! The docs against the product.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::support::*;

tests![the_backend_guides_snippets_run if "python3", links_and_named_tests_exist];

fn page(name: &str) -> String {
    fs::read_to_string(repository(name)).unwrap()
}

async fn the_backend_guides_snippets_run() {
    let stack = shared().await;
    let (guide, admin) = (page("docs/backend.md"), stack.admin().await);
    let deck = unique();
    admin
        .post("/rest/v1/decks", json!({ "name": deck }))
        .await
        .is(201);
    for (language, command, expected) in [
        (
            "js",
            &["node", "--input-type=module", "-e"][..],
            deck.as_str(),
        ),
        ("python", &["python3", "-c"], r#""admin": true"#),
    ] {
        let (snippet, port) = (
            guide
                .split(&format!("```{language}\n"))
                .nth(1)
                .unwrap()
                .split("```")
                .next()
                .unwrap(),
            free_port(),
        );
        let settings = [
            ("PORT", port.to_string()),
            ("REST_URL", stack.setting("supabase.rest_url")),
            ("SUPABASE_PUBLISHABLE_KEY", "any".into()),
        ];
        let backend = Process::spawn(
            Command::new(command[0])
                .args(&command[1..])
                .arg(snippet)
                .envs(settings),
        );
        backend.listening_on(port).await;
        let server = stack
            .replica_with_routes(
                &format!("[[routes]]\npath = '/'\nupstream = 'http://127.0.0.1:{port}'"),
                &[],
            )
            .await;
        assert_eq!(
            admin.at(&server).get("/").await.shows(expected).ok()["id"],
            admin.id
        );
    }
}

fn has_heading(page: &Path, anchor: &str) -> bool {
    let text = fs::read_to_string(page).unwrap().to_lowercase();
    let mut headings = text.lines().filter(|line| line.starts_with('#'));
    headings.any(|line| {
        let words = line.trim_start_matches(['#', ' ']).replace(' ', "-");
        let is_kept = |letter: &char| letter.is_alphanumeric() || "-_".contains(*letter);
        words.chars().filter(is_kept).eq(anchor.chars())
    })
}

async fn links_and_named_tests_exist() {
    let pages = fs::read_dir(repository("docs"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    for path in pages
        .chain([repository("README.md")])
        .filter(|path| path.extension().is_some_and(|kind| kind == "md"))
    {
        for target in fs::read_to_string(&path)
            .unwrap()
            .split("](")
            .skip(1)
            .map(|rest| rest.split(')').next().unwrap())
            .filter(|target| !target.starts_with("http"))
        {
            let (name, anchor) = target.split_once('#').unwrap_or((target, ""));
            let linked = match name {
                "" => path.clone(),
                name => path.parent().unwrap().join(name),
            };
            assert!(
                linked.exists() && (anchor.is_empty() || has_heading(&linked, anchor)),
                "{}: {target}",
                path.display()
            );
        }
    }
    let security = page("docs/security.md");
    let named: Vec<_> = security
        .split('`')
        .skip(1)
        .step_by(2)
        .filter_map(|code| code.split_once("::"))
        .collect();
    assert!(named.len() > 40);
    for (file, test) in named {
        assert!(
            page(&format!("tests/api/{file}.rs")).contains(&format!("async fn {test}(")),
            "{file}::{test}"
        );
    }
}
