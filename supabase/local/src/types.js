// Prints TypeScript types for the schemas given as arguments, in the database at DATABASE_URL.

import { generateTypescript, sortGeneratorMetadata } from "@supabase/postgrest-typegen/generation";
import { introspect } from "@supabase/postgrest-typegen/introspection";
import postgres from "postgres";

/** The generator compares ids, which Postgres gives as `bigint`, with numbers inside JSON. */
const BIGINT_AS_NUMBER = { to: 20, from: [20], serialize: String, parse: Number };

const sql = postgres(process.env.DATABASE_URL ?? "", { max: 1, types: { bigint: BIGINT_AS_NUMBER }, onnotice() {} });
const includedSchemas = process.argv.slice(2);
try {
  const database = { query: async (/** @type {string} */ text) => ({ rows: [...(await sql.unsafe(text))] }) };
  const metadata = await introspect(database, { includedSchemas });
  const absent = includedSchemas.find((name) => !metadata.schemas.some((schema) => schema.name === name));
  if (absent) throw new Error(`the database has no schema ${absent}`);
  process.stdout.write(await generateTypescript(sortGeneratorMetadata(metadata), { detectOneToOneRelationships: true }));
} catch (error) {
  console.error(/** @type {Error} */ (error).message);
  process.exitCode = 1;
} finally {
  await sql.end();
}
