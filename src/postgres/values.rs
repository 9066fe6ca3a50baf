//! Converts Rust values to statement parameters, and rows to Rust values.

use std::net::IpAddr;

use chrono::{DateTime, Utc};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value as Json;
use tokio_postgres::Row;
use tokio_postgres::types::{FromSql, ToSql, Type};
use uuid::Uuid;

use crate::shared::error::{Error, Result};

pub type Params<'a> = &'a [&'a dyn Value];

/// A parameter that knows its Postgres type.
pub trait Value: Sync {
    fn typed(&self) -> (&(dyn ToSql + Sync), Type);
}

macro_rules! values {
    ($($postgres:ident: $($rust:ty),*;)*) => {$($(
        impl Value for $rust {
            fn typed(&self) -> (&(dyn ToSql + Sync), Type) {
                (self, Type::$postgres)
            }
        }
    )*)*};
}

values! {
    BOOL: bool, Option<bool>;
    INT8: i64, Option<i64>;
    TEXT: &str, String, Option<&str>, Option<String>;
    UUID: Uuid, Option<Uuid>;
    BYTEA: [u8; 32], Option<[u8; 32]>;
    INET: IpAddr, Option<IpAddr>;
    TIMESTAMPTZ: DateTime<Utc>, Option<DateTime<Utc>>;
    JSONB: Json;
    TEXT_ARRAY: Vec<String>, Option<Vec<String>>;
    UUID_ARRAY: Vec<Uuid>;
}

pub(super) fn read<T: DeserializeOwned>(row: &Row) -> Result<T> {
    let json = match row.columns() {
        [only] => cell(row, 0, only.type_())?,
        columns => {
            let named = columns
                .iter()
                .enumerate()
                .map(|(at, column)| Ok((column.name().into(), cell(row, at, column.type_())?)));
            Json::Object(named.collect::<Result<_>>()?)
        }
    };
    // The path alone: serde's own message would quote the value.
    serde_path_to_error::deserialize(json)
        .map_err(|error| Error::internal(format!("cannot read column {}", error.path())))
}

fn cell(row: &Row, at: usize, kind: &Type) -> Result<Json> {
    fn json<'a, T: FromSql<'a> + Serialize>(row: &'a Row, at: usize) -> Result<Json> {
        serde_json::to_value(row.try_get::<_, Option<T>>(at).map_err(Error::internal)?)
            .map_err(Error::internal)
    }
    match *kind {
        Type::VOID => Ok(Json::Null),
        Type::BOOL => json::<bool>(row, at),
        Type::INT4 => json::<i32>(row, at),
        Type::INT8 => json::<i64>(row, at),
        Type::UUID => json::<Uuid>(row, at),
        Type::INET => json::<IpAddr>(row, at),
        Type::TIMESTAMPTZ => json::<DateTime<Utc>>(row, at),
        Type::JSONB => json::<Json>(row, at),
        Type::TEXT_ARRAY => json::<Vec<&str>>(row, at),
        Type::UUID_ARRAY => json::<Vec<Uuid>>(row, at),
        _ => json::<&str>(row, at),
    }
}
