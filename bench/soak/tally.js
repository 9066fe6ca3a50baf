// What the soak counts.

export const counts = {
  "Signed-in replies": 0,
  "Signed-in replies to supabase-js": 0,
  "Replies with new cookies": 0,
  "New cookies dropped on purpose": 0,
  "Errors during an outage": 0,
  "Requests cut by a kill": 0,
  "Replica kills": 0,
  "Auth outages": 0,
  "Postgres restarts": 0,
  "Other replies": 0,
  "Unwanted sign-outs": 0,
  "Replies with another user's data": 0,
  "Users not signed in at the end": 0,
};

/** @type {(keyof typeof counts)[]} */
export const FAULTS = ["Other replies", "Unwanted sign-outs", "Replies with another user's data", "Users not signed in at the end"];

/**
 * @param {keyof typeof counts} outcome
 * @param {string} [detail] Printed for the first few faults of each kind.
 */
export function count(outcome, detail = "") {
  counts[outcome] += 1;
  if (FAULTS.includes(outcome) && counts[outcome] <= 10) console.log(new Date().toISOString(), outcome, detail.slice(0, 300));
}
