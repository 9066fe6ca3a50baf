//! The audit's findings on Storage: one for reading and one for writing, in each bucket that lets
//! others at a user's files.

use super::intent::belies_its_name;
use super::leaks::IF_INTENDED;
use super::sentences::{describe, fact, narrowed, open_alternatives, policy_of, share_entries};
use crate::tools::rls::access::{Action, Actor};
use crate::tools::rls::catalogue::{Catalogue, Policy, Table};
use crate::tools::rls::finding::{Finding, Severity};
use crate::tools::rls::probe::Observed;
use crate::tools::rls::probe::matrix::{Leak, Outcome, TableReport};
use crate::tools::rls::probe::storage::FILES;
use crate::tools::rls::sql_text::terms;
use crate::tools::rls::vocabulary::{
    FOR_ALL, PERSONAL_FILES, PRIVATE_FILES, PRIVATE_THINGS, PUBLIC_FILES, PUBLISHING,
};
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
        let name = bucket.bucket.as_deref().unwrap_or_default();
        bucket.leaks.iter().map(move |leak| Judged {
            bucket: name,
            leak,
            looks: looks(catalogue, files, bucket, leak),
        })
    });
    let judged: Vec<_> = judged.collect();
    // A policy that names no bucket is one cause, in however many buckets.
    let kind_of = |each: &Judged<'_>| {
        let first = judged
            .iter()
            .find(|other| other.leak.policy == each.leak.policy);
        let is_read = each.leak.action == Action::Select
            && !policy_of(files, each.leak).is_some_and(Policy::is_for_all_commands);
        (
            first.map(|first| first.bucket),
            is_read,
            each.looks.is_some(),
        )
    };
    let findings = distinct(judged.iter().map(kind_of))
        .into_iter()
        .filter_map(|kind| {
            let own: Vec<_> = judged.iter().filter(|each| kind_of(each) == kind).collect();
            finding(catalogue, files, &own)
        });
    let findings = findings
        .chain(observed.buckets.iter().filter_map(public_but_personal))
        .collect();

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
    for report in &mut observed.buckets {
        let name = report.bucket.clone();
        report.mark_open(|actor, action| !leaking.contains(&(name.clone(), actor, action)));
    }
    findings
}

fn public_but_personal(bucket: &TableReport) -> Option<Finding> {
    let name = bucket.bucket.as_deref().filter(|name| {
        bucket.is_public && PERSONAL_FILES.occur_in(name) && !PUBLIC_FILES.occur_in(name)
    })?;
    let is_declared = bucket
        .cells()
        .any(|cell| cell == (Actor::Anonymous, Action::Select, &Outcome::Shared));
    let reason = format!(
        "The bucket {name} is public, so whoever has a file's URL can download it, whatever the policies say."
    );
    let fix = comment(
        "If its files are private, make it private and give out signed URLs. If not, excuse this in rls.toml.",
    );
    (!is_declared).then(|| Finding::new(Severity::Warning, "public_bucket", name, reason, fix))
}

fn looks(
    catalogue: &Catalogue,
    files: &Table,
    bucket: &TableReport,
    leak: &Leak,
) -> Option<&'static str> {
    let policy =
        policy_of(files, leak).filter(|policy| !belies_its_name(catalogue, policy, leak.action))?;
    let name = bucket.bucket.as_deref().unwrap_or_default();
    let asks_for_state = |part: &&str| {
        let is_state = |term: &String| {
            PUBLISHING.occur_in(term.rsplit('.').next().unwrap_or_default())
                && term.trim_matches('\'') != name
        };
        terms(&catalogue.expand(part)).iter().any(is_state)
    };
    let seems_public = PUBLIC_FILES.occur_in(name)
        || (FOR_ALL.start(&policy.bare_name)
            && !PRIVATE_FILES.occur_in(name)
            && !PERSONAL_FILES.occur_in(name)
            && !PRIVATE_THINGS.occur_in(name));
    let takes_anonymous = bucket
        .leaks
        .iter()
        .any(|other| other.policy == leak.policy && other.actor == Actor::Anonymous);
    let is_meant_for_its_callers = !takes_anonymous || FOR_ALL.start(&policy.bare_name);
    match leak.action {
        Action::Select
            if open_alternatives(catalogue, policy, leak.action)
                .iter()
                .all(asks_for_state) =>
        {
            Some("published files")
        }
        Action::Select if seems_public => Some("files that are meant for all"),
        Action::Insert if !policy.is_for_all_commands() && is_meant_for_its_callers => {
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
        (None, Some(_)) => {
            let policies = distinct(
                leaks
                    .iter()
                    .filter_map(|leak| policy_of(files, leak))
                    .map(limit_to_uploader),
            );
            let fix = format!(
                "{}\n{}",
                comment("This limits access to each file's uploader."),
                policies.join("\n")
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
                .map(|each| format!("{} in {}", fact(catalogue, files, each.leak), each.bucket)),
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

fn limit_to_uploader(policy: &Policy) -> String {
    narrowed(policy, FILES, "owner_id = (select auth.uid())::text")
}
