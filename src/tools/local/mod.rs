//! The local Supabase that `dev` and `rls audit` run: installing it, and starting it.

pub mod install;
pub mod stack;
