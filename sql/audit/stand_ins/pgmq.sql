-- Queues accept messages and keep none.

create schema if not exists pgmq;
create type pgmq.message_record as (msg_id bigint, read_ct int, enqueued_at timestamptz, vt timestamptz, message jsonb);
create function pgmq.create(queue_name text) returns void language plpgsql as 'begin end';
create function pgmq.send(queue_name text, msg jsonb, delay int default 0) returns setof bigint language sql as 'select 1';
create function pgmq.read(queue_name text, vt int, qty int) returns setof pgmq.message_record
  language plpgsql as 'begin end';
create function pgmq.delete(queue_name text, msg_id bigint) returns boolean language sql as 'select true';
create function pgmq.archive(queue_name text, msg_id bigint) returns boolean language sql as 'select true';
