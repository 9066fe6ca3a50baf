//! Gives the owner and the stranger the rows that a table's attempts need.

use anyhow::Result;

use super::ownership::tables_needed;
use super::row_maker::RowMaker;
use super::scene::{Cast, Stage};
use super::statements::insert;
use crate::tools::rls::access::Actor;

/// Makes the rows that the target table needs. Returns them, and the cause of the last failure.
/// Sets the savepoint `before_row` just before the owner's row in the target.
pub async fn around<'a>(
    stage: Stage<'a>,
    maker: &RowMaker<'_>,
    target: usize,
) -> Result<(Cast<'a>, String)> {
    let tables = &stage.catalogue.tables;
    let needed = tables_needed(tables, &[target]);
    let mut cast = stage.empty_cast();
    let mut failure = String::from("its constraints leave the owner out");
    add_second_parents(stage, maker, &mut cast, &needed, Some(target)).await?;

    // A row in the target table might give the stranger extra rights. They get one only if it
    // is a membership, or if other rows that they need come after it.
    let skips_target = needed.last() == Some(&target) && tables[target].memberships.is_empty();
    for index in needed
        .iter()
        .copied()
        .filter(|index| *index != target || !skips_target)
    {
        if let Some(cause) = maker
            .make(index, &mut cast.stranger, &cast.bystander)
            .await?
        {
            failure = format!("in {}, {cause}", tables[index].name);
        }
    }
    maker.complete(&mut cast.stranger).await?;

    for index in needed {
        if index == target {
            stage.session.run("savepoint before_row").await?;
        }
        match maker.make(index, &mut cast.owner, &cast.bystander).await? {
            Some(cause) if index == target => return Ok((cast, cause)),
            Some(cause) => failure = format!("in {}, {cause}", tables[index].name),
            None => {}
        }
    }
    // Inserts are tried after rolling back to `before_row`, so `given` must not gain references
    // to rows that were made later.
    let given = cast.owner.rows.get(&target).map(|row| row.given.clone());
    maker.complete(&mut cast.owner).await?;
    if let Some((row, given)) = cast.owner.rows.get_mut(&target).zip(given) {
        row.given = given;
    }
    Ok((cast, failure))
}

/// Gives the owner a row in each of these tables, and the stranger a group of their own wherever
/// the owner has one.
pub async fn across<'a>(
    stage: Stage<'a>,
    maker: &RowMaker<'_>,
    wanted: &[usize],
) -> Result<Cast<'a>> {
    let tables = &stage.catalogue.tables;
    let needed = tables_needed(tables, wanted);
    let mut cast = stage.empty_cast();
    add_second_parents(stage, maker, &mut cast, &needed, None).await?;

    let mut memberships = needed.clone();
    memberships.retain(|index| !tables[*index].memberships.is_empty());
    maker
        .make_all(
            &tables_needed(tables, &memberships),
            &mut cast.stranger,
            &cast.bystander,
        )
        .await?;
    maker
        .make_all(&needed, &mut cast.owner, &cast.bystander)
        .await?;
    Ok(cast)
}

/// Gives the stranger a row in each of these tables where they can insert one themselves.
pub async fn add_self_made(
    stage: Stage<'_>,
    maker: &RowMaker<'_>,
    cast: &mut Cast<'_>,
    wanted: &[usize],
) -> Result<()> {
    let tables = &stage.catalogue.tables;
    for index in tables_needed(tables, wanted) {
        if cast.stranger.rows.contains_key(&index) || !tables[index].owned {
            continue;
        }
        let mut rehearsal = cast.stranger.clone();
        stage
            .session
            .undoing(maker.make(index, &mut rehearsal, &cast.bystander))
            .await?;
        let Some(row) = rehearsal.rows.get(&index) else {
            continue;
        };
        let insert = stage.acting(Actor::Stranger, &insert(&tables[index], &row.given));
        if stage.session.run_and_undo(&insert).await?.is_ok() {
            maker
                .make(index, &mut cast.stranger, &cast.bystander)
                .await?;
        }
    }
    Ok(())
}

/// A table that refers twice to the same parent needs a second row there: the bystander's.
async fn add_second_parents(
    stage: Stage<'_>,
    maker: &RowMaker<'_>,
    cast: &mut Cast<'_>,
    needed: &[usize],
    except: Option<usize>,
) -> Result<()> {
    let tables = &stage.catalogue.tables;
    let linked_twice = needed.iter().flat_map(|index| {
        let parents = || {
            tables[*index]
                .foreign_keys
                .iter()
                .filter_map(|foreign_key| foreign_key.parent)
        };
        parents().filter(move |parent| {
            parent != index && parents().filter(|other| other == parent).count() > 1
        })
    });
    for index in tables_needed(tables, &linked_twice.collect::<Vec<_>>()) {
        if Some(index) != except {
            maker.make(index, &mut cast.bystander, &cast.owner).await?;
        }
    }
    Ok(())
}
