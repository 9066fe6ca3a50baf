-- Every user is given the default language, so the row alone cannot say who has chosen that one.

insert into postern.schema_parts values ('languages');

alter table postern.accounts add column chose_language boolean not null default false;
