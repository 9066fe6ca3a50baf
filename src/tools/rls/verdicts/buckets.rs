//! The audit's findings on Storage: one for each policy that lets others at a user's files.

use super::intent::belies_its_name;
use super::leaks::IF_INTENDED;
use super::sentences::{describe, fact, open_alternatives, policy_of, share_entries};
use crate::tools::rls::access::Action;
use crate::tools::rls::catalogue::{Catalogue, Table};
use crate::tools::rls::finding::{Finding, Severity};
use crate::tools::rls::probe::Observed;
use crate::tools::rls::probe::matrix::Leak;
use crate::tools::rls::probe::storage::{Bucket, FILES};
use crate::tools::rls::sql_text::terms;
use crate::tools::rls::vocabulary::{FOR_ALL, PUBLIC_FILES, PUBLISHING};
use crate::tools::rls::wording::{comment, distinct, listed};

struct Judged<'a> {
    bucket: &'a str,
    leak: &'a Leak,
    /// What it looks like, if it looks deliberate.
    looks: Option<&'static str>,
}

/// Also marks in each matrix which accesses look deliberate.
pub fn findings(observed: &mut Observed) -> Vec<Finding> {
    let catalogue = &observed.catalogue;
    let Some(files) = catalogue.tables.iter().find(|table| table.name == FILES) else {
        return Vec::new();
    };
    let judged = observed.buckets.iter().flat_map(|bucket| {
        let name = bucket.report.bucket.as_deref().unwrap_or_default();
        bucket.report.leaks.iter().map(move |leak| Judged {
            bucket: name,
            leak,
            looks: looks(catalogue, files, bucket, leak),
        })
    });
    let judged: Vec<_> = judged.collect();
    let kinds = distinct(
        judged
            .iter()
            .map(|each| (&each.leak.policy, each.looks.is_some())),
    );
    let findings = kinds.into_iter().filter_map(|kind| {
        let own: Vec<_> = judged
            .iter()
            .filter(|each| (&each.leak.policy, each.looks.is_some()) == kind)
            .collect();
        finding(catalogue, files, &own)
    });
    let findings = findings.collect();

    let leaking = judged.iter().filter(|each| each.looks.is_none());
    let leaking: Vec<_> = leaking
        .map(|each| {
            (
                Some(each.bucket.to_owned()),
                each.leak.actor,
                each.leak.action,
            )
        })
        .collect();
    for Bucket { report, .. } in &mut observed.buckets {
        let name = report.bucket.clone();
        report.mark_open(|actor, action| !leaking.contains(&(name.clone(), actor, action)));
    }
    findings
}

fn looks(
    catalogue: &Catalogue,
    files: &Table,
    bucket: &Bucket,
    leak: &Leak,
) -> Option<&'static str> {
    let policy =
        policy_of(files, leak).filter(|policy| !belies_its_name(catalogue, policy, leak.action))?;
    let name = bucket.report.bucket.as_deref().unwrap_or_default();
    let asks_for_state = |part: &&str| {
        let is_state = |term: &String| {
            PUBLISHING.occur_in(term.rsplit('.').next().unwrap_or_default())
                && term.trim_matches('\'') != name
        };
        terms(&catalogue.expand(part)).iter().any(is_state)
    };
    let seems_public = PUBLIC_FILES.occur_in(name)
        || (bucket.is_public.is_none() && FOR_ALL.start(&policy.bare_name));
    match leak.action {
        Action::Select
            if open_alternatives(catalogue, policy, leak.action)
                .iter()
                .all(asks_for_state) =>
        {
            Some("published files")
        }
        Action::Select if seems_public => Some("files that are meant for all"),
        Action::Insert if !policy.is_for_all_commands() => {
            Some("a bucket that takes uploads at any path")
        }
        _ => None,
    }
}

fn finding(catalogue: &Catalogue, files: &Table, all: &[&Judged<'_>]) -> Option<Finding> {
    let worst = all.iter().min_by_key(|each| each.leak.gravity())?;
    let leaks: Vec<_> = all.iter().map(|each| each.leak).collect();
    let access = format!(
        "Bucket {}: {}",
        listed(all.iter().map(|each| each.bucket)),
        describe(files, &leaks, "file")
    );
    let finding = match (worst.looks, &worst.leak.policy) {
        (Some(looks), _) => Finding {
            share: Some(share_entries(
                catalogue,
                files,
                &leaks,
                &format!("It is intended: {looks}."),
            )),
            ..Finding::new(
                Severity::Warning,
                "deliberate_sharing",
                FILES,
                format!("This looks deliberate: {looks}. {access}"),
                comment(IF_INTENDED),
            )
        },
        (None, Some(policy)) => {
            let rule = policy_of(files, worst.leak)?;
            let narrowed = |keyword, old: &Option<String>| {
                old.as_ref().map(|old| {
                    format!(" {keyword} ({old} and owner_id = (select auth.uid())::text)")
                })
            };
            let clauses: String = narrowed("using", &rule.using)
                .into_iter()
                .chain(narrowed("with check", &rule.check))
                .collect();
            let fix = format!(
                "{}\nalter policy {policy} on {FILES}{clauses};",
                comment("This limits it to the file's uploader.")
            );
            Finding::new(Severity::Error, "leak", FILES, access, fix)
        }
        (None, None) => Finding::new(
            Severity::Error,
            "leak",
            FILES,
            access,
            format!("alter table {FILES} enable row level security;"),
        ),
    };
    Some(Finding {
        evidence: worst.leak.evidence.clone(),
        facts: distinct(
            all.iter()
                .map(|each| format!("{} in {}", fact(files, each.leak), each.bucket)),
        ),
        culprit: worst
            .leak
            .policy
            .as_ref()
            .map(|policy| format!("{FILES}.{policy}")),
        gravity: worst.leak.gravity(),
        ..finding
    })
}
