//! docs/tutorial.md, followed to the letter.

use std::sync::Arc;

use super::project::{Ran, write};
use crate::support::*;

tests![its_commands_lead_to_a_page_and_a_green_audit];

async fn its_commands_lead_to_a_page_and_a_green_audit() {
    let tutorial = std::fs::read_to_string(repository("docs/tutorial.md")).unwrap();
    let folder = Arc::new(tempfile::TempDir::new().unwrap());
    let (mut stack, mut migration, mut audits) = (None::<Stack>, String::new(), Vec::new());
    for block in tutorial.split("```").skip(1).step_by(2) {
        let (language, code) = block.split_once('\n').unwrap();
        match language {
            "sh" => {
                for line in code
                    .lines()
                    .filter_map(|line| line.strip_prefix("postern "))
                {
                    let arguments: Vec<_> =
                        line.split([' ']).take_while(|word| *word != ">").collect();
                    if arguments == ["dev"] {
                        drop(stack.take());
                        stack = Some(Stack::start_in(folder.clone(), &[], &[]).await);
                        continue;
                    }
                    let ran = Ran::of(&mut postern(folder.path(), &arguments)).await;
                    match arguments[..] {
                        ["rls", "audit", ..] => audits.push(ran),
                        ["migration", ..] => {
                            migration = ran.exits(0).output.trim().replace("Added ", "")
                        }
                        _ => drop(ran.exits(0)),
                    }
                }
            }
            "sql" => {
                write(&folder, &migration, code);
                let applied = format!("Applied {}", migration.rsplit('/').next().unwrap());
                stack.as_ref().unwrap().process.printed(&applied).await;
            }
            "html" => write(&folder, "public/index.html", code),
            "js" => write(&folder, "public/app.js", code),
            "toml" => write(
                &folder,
                "postern.toml",
                std::fs::read_to_string(folder.path().join("postern.toml")).unwrap() + code,
            ),
            // What the last audit prints.
            "text" => assert!(
                code.lines()
                    .all(|line| audits.last().unwrap().output.contains(line)),
                "{code}\n{}",
                audits.last().unwrap().output
            ),
            other => panic!("nothing runs a block of {other}"),
        }
    }
    assert_eq!(Vec::from_iter(audits.iter().map(|ran| ran.code)), [1, 0]);

    let stack = stack.unwrap();
    let (ann, bob) = (stack.user().await, stack.user().await);
    assert!(
        stack
            .browser()
            .navigating()
            .get("/")
            .await
            .location()
            .starts_with("/auth/login")
    );
    ann.get("/").await.is(200).shows("app.js");
    ann.post("/rest/v1/notes", json!({ "body": "Milk" }))
        .await
        .is(201);
    assert_eq!(
        ann.get("/rest/v1/notes?select=body&order=id").await.ok(),
        json!([{ "body": "Milk" }])
    );
    assert_eq!(bob.get("/rest/v1/notes").await.ok(), json!([]));
}
