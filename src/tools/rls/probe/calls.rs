//! Calls the functions and reads the views that the data API exposes, with the owner's ids, and
//! sees what comes back or changes.

use anyhow::Result;
use tokio_postgres::error::SqlState;

use super::calling::arguments::{self, Arguments};
use super::calling::markers;
use super::calling::observer::{Change, Effect, Observer, Reply};
use super::escalation::{Escalations, Goal};
use super::population;
use super::row_maker::RowMaker;
use super::scene::Stage;
use super::standings::{deciding_values, is_within_a_group, role_constants};
use super::statements::{Values, change};
use crate::tools::rls::access::Actor;
use crate::tools::rls::catalogue::{Function, View};
use crate::tools::rls::finding::Evidence;
use crate::tools::rls::progress;
use crate::tools::rls::sql_text::{identifies_caller, words, writes};
use crate::tools::rls::vocabulary::{REFUSALS, rank};

/// The work grows with the square of this, and a function that names more is seldom a mere guard.
const MOST_TABLES_FOR_ESCALATION: usize = 10;
const CALLERS: [Actor; 2] = [Actor::Anonymous, Actor::Stranger];

/// What came of calling one function or reading one view.
pub struct CallReport {
    pub object: String,
    pub bare_name: String,
    pub is_view: bool,
    /// Its body, and those of all that it calls.
    pub body: String,
    /// Who got something that the tables do not give them.
    pub effects: Vec<(Actor, Effect, Evidence)>,
    /// Whether any call ended without an error.
    pub ran: bool,
    /// Whether it gave the owner their own data, so that a stranger's empty answer means something.
    pub serves_owner: bool,
    pub last_error: Option<String>,
    /// Whether its own code turned the stranger down for who they are.
    pub was_refused: bool,
    /// Whether a call was seen to change a counter.
    pub only_counts: bool,
    /// Whether it reads users' rows and is asked by nothing secret, so that some call should get an answer.
    pub should_answer: bool,
    pub answered: bool,
    /// Columns such as `credits` that it let the owner raise for themselves.
    pub raises_own: Option<(Vec<String>, Evidence)>,
}

pub async fn probe(
    stage: Stage<'_>,
    maker: &RowMaker<'_>,
    escalations: &mut Escalations,
) -> Result<Vec<CallReport>> {
    let catalogue = stage.catalogue;
    let definers: Vec<_> = catalogue
        .functions
        .iter()
        .filter(|function| function.is_definer)
        .collect();
    // Any other function is bound by the policies, unless it calls a definer that callers cannot.
    let passes_policies = |function: &&Function| {
        let named = words(&function.body);
        let calls_hidden =
            |definer: &&Function| definer.callers.is_empty() && named.contains(&definer.bare_name);
        function.is_definer || definers.iter().any(calls_hidden)
    };
    let is_exposed = |function: &&Function| {
        CALLERS
            .into_iter()
            .any(|actor| function.is_callable_by(actor))
    };
    let functions: Vec<_> = catalogue
        .functions
        .iter()
        .filter(is_exposed)
        .filter(passes_policies)
        .collect();

    let mut reports = Vec::new();
    for (nth, function) in functions.iter().enumerate() {
        progress::step("Calling function", nth, functions.len(), &function.name);
        reports.push(
            stage
                .session
                .undoing(call(stage, maker, function, escalations))
                .await?,
        );
    }
    for (nth, view) in catalogue
        .views
        .iter()
        .enumerate()
        .filter(|(_, view)| !view.callers.is_empty())
    {
        progress::step("Reading view", nth, catalogue.views.len(), &view.name);
        reports.push(stage.session.undoing(read(stage, maker, view)).await?);
    }
    Ok(reports)
}

async fn call(
    stage: Stage<'_>,
    maker: &RowMaker<'_>,
    function: &Function,
    escalations: &mut Escalations,
) -> Result<CallReport> {
    let mut report = CallReport::new(
        &function.signature,
        &function.bare_name,
        stage.catalogue.expand(&function.body),
    );
    let named = stage.catalogue.tables_in(&report.body);
    let mut cast = population::across(stage, maker, &named).await?;
    markers::furnish(stage, &mut cast).await?;
    let observer = Observer::new(stage, &cast, &named, &report.body).await?;

    let arguments = Arguments::aimed_at_owner(stage, &cast, &named);
    let calls = (0..arguments.combinations(function)).map(|nth| arguments.call(function, nth));
    let calls: Vec<_> = calls
        .map(|(call, passed)| (format!("select {call}"), passed))
        .collect();
    // A yes or no, as from a policy's helper, gives little away.
    let answers_questions = function.result != "boolean" && !writes(&report.body);
    for actor in CALLERS
        .into_iter()
        .filter(|actor| function.is_callable_by(*actor))
    {
        for (sql, passed) in &calls {
            let mut reply = observer.watch(actor, sql, passed).await?;
            if answers_questions {
                observer
                    .compare_with_nobody(actor, sql, passed, &mut reply)
                    .await?;
            }
            report.record(&observer, actor, sql, reply).await?;
        }
    }
    let may_hold_back = identifies_caller(&report.body) && function.is_callable_by(Actor::Stranger);
    if may_hold_back && report.effects.is_empty() {
        let as_head = call_as_head_of_own_group(&observer, function, &named, &mut report);
        stage.session.undoing(as_head).await?;
    }
    let reads_owned_rows = named
        .iter()
        .any(|index| stage.catalogue.tables[*index].owned);
    report.should_answer =
        answers_questions && reads_owned_rows && !arguments::takes_secret(function);

    if may_hold_back && report.effects.is_empty() {
        let goal = Goal::Function {
            signature: &function.signature,
            observer: &observer,
            calls: &calls[..calls.len().min(2)],
        };
        if (function.result != "boolean" || writes(&report.body))
            && named.len() <= MOST_TABLES_FOR_ESCALATION
        {
            escalations
                .try_against(
                    goal,
                    &stage.catalogue.expand_with_hook(&function.body),
                    maker,
                )
                .await?;
        }
        if let Some((sql, passed)) = calls.first().filter(|_| {
            function
                .parameters
                .iter()
                .any(|parameter| parameter.category == 'N')
        }) && let Reply::Answered { effect, .. } =
            observer.watch(Actor::Owner, sql, passed).await?
            && !effect.raised.is_empty()
        {
            report.raises_own = Some((effect.raised, observer.evidence(Actor::Owner, sql).await?));
        }
    }
    Ok(report)
}

/// Anyone can found a group. A function may ask only whether the caller is the head of any.
async fn call_as_head_of_own_group(
    observer: &Observer<'_>,
    function: &Function,
    named: &[usize],
    report: &mut CallReport,
) -> Result<()> {
    let (stage, cast) = (observer.stage, observer.cast);
    let memberships = cast
        .stranger
        .rows
        .iter()
        .filter(|(index, _)| !stage.catalogue.tables[**index].memberships.is_empty());
    let mut is_member = false;
    for (index, row) in memberships {
        let table = &stage.catalogue.tables[*index];
        is_member = true;
        for (column, roles) in deciding_values(stage, table, &report.body).await? {
            let named_roles = role_constants(&report.body);
            let is_head = |role: &String| {
                rank(role).is_some()
                    && named_roles.contains(role)
                    && is_within_a_group(stage.catalogue, table, role)
            };
            if let Some(role) = roles.into_iter().find(is_head) {
                change(
                    stage.session,
                    table,
                    row,
                    &Values::from([(column, Some(role))]),
                    stage.stranger,
                )
                .await?;
            }
        }
    }
    if !is_member {
        return Ok(());
    }
    for arguments in [
        Arguments::aimed_at_owner(stage, cast, named),
        Arguments::from_own_group(stage, cast, named),
    ] {
        for nth in 0..arguments.combinations(function).min(2) {
            let (call, passed) = arguments.call(function, nth);
            let sql = format!("select {call}");
            let reply = observer.watch(Actor::Stranger, &sql, &passed).await?;
            if matches!(&reply, Reply::Answered { effect, .. } if effect.shows_content() || effect.alters_a_row())
            {
                report
                    .record(observer, Actor::Stranger, &sql, reply)
                    .await?;
            }
        }
    }
    Ok(())
}

async fn read(stage: Stage<'_>, maker: &RowMaker<'_>, view: &View) -> Result<CallReport> {
    let mut report = CallReport {
        is_view: true,
        ..CallReport::new(
            &view.name,
            &view.bare_name,
            stage.catalogue.expand(&view.body),
        )
    };
    let named = stage.catalogue.tables_in(&report.body);
    let mut cast = population::across(stage, maker, &named).await?;
    markers::furnish(stage, &mut cast).await?;
    let mut observer = Observer::new(stage, &cast, &named, &report.body).await?;
    if view.is_materialized {
        let refresh = format!("refresh materialized view {};", view.name);
        let _ = stage.session.run_and_keep(&refresh).await?;
        observer.setup.push(refresh);
    }

    let select = format!("select * from {}", view.name);
    for actor in CALLERS
        .into_iter()
        .filter(|actor| view.callers.iter().any(|role| role == actor.role()))
    {
        for sql in [&select, &format!("delete from {}", view.name)] {
            let reply = observer.watch(actor, sql, &[]).await?;
            report.record(&observer, actor, sql, reply).await?;
        }
    }
    let (own, others) = (
        observer.answer(Actor::Owner, &select).await?,
        observer.answer(Actor::Stranger, &select).await?,
    );
    // The rows were in one state only, and another side of an OR may open them in another.
    report.serves_owner = own.is_some() && own != others && !view.body.contains(" OR ");
    Ok(report)
}

impl CallReport {
    fn new(object: &str, bare_name: &str, body: String) -> Self {
        Self {
            object: object.to_owned(),
            bare_name: bare_name.to_owned(),
            is_view: false,
            body,
            effects: Vec::new(),
            ran: false,
            serves_owner: false,
            last_error: None,
            was_refused: false,
            only_counts: false,
            should_answer: false,
            answered: false,
            raises_own: None,
        }
    }

    async fn record(
        &mut self,
        observer: &Observer<'_>,
        actor: Actor,
        sql: &str,
        reply: Reply,
    ) -> Result<()> {
        match reply {
            Reply::Refused(error) => {
                let is_about_rights = REFUSALS.occur_in(error.message())
                    || *error.code() == SqlState::INSUFFICIENT_PRIVILEGE;
                self.was_refused |= actor == Actor::Stranger
                    && error.routine() == Some("exec_stmt_raise")
                    && is_about_rights;
                self.last_error = Some(error.message().to_owned());
            }
            Reply::Answered { mut effect, text } => {
                self.ran = true;
                self.answered |= text.chars().any(char::is_alphanumeric);
                effect.raised.clear();
                self.only_counts |= effect
                    .changes
                    .extract_if(.., |_, change| *change == Change::Counted)
                    .count()
                    > 0;
                if effect != Effect::default()
                    && !self
                        .effects
                        .iter()
                        .any(|known| (known.0, &known.1) == (actor, &effect))
                {
                    self.effects
                        .push((actor, effect, observer.evidence(actor, sql).await?));
                }
            }
        }
        Ok(())
    }
}
