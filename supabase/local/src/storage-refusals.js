// Storage's errors, in the shape and with the codes that its clients expect.

import postgres from "postgres";

export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} code
   * @param {string} message
   * @param {string} [label] The body's older `error` field, where it differs from the code.
   */
  constructor(status, code, message, label = code) {
    super(message);
    this.status = status;
    this.body = { statusCode: String(status), code, error: label, message };
  }

  /** Storage answers 400 to whatever is the caller's fault, with the true status in the body. */
  response() {
    return Response.json(this.body, { status: this.status < 500 ? 400 : this.status });
  }
}

export const noSuchBucket = () => new Refusal(404, "NoSuchBucket", "Bucket not found", "Bucket not found");
export const noSuchObject = () => new Refusal(404, "NoSuchKey", "Object not found", "not_found");
export const tooLarge = () =>
  new Refusal(413, "EntityTooLarge", "The object exceeded the maximum allowed size", "Payload too large");

/** @param {string} message */
export const denied = (message) => new Refusal(403, "AccessDenied", message, "Unauthorized");
/** @param {string} message */
export const invalid = (message) => new Refusal(400, "InvalidRequest", message);

/** @param {Error} error */
export function asRefusal(error) {
  if (error instanceof Refusal) return error;
  if (!(error instanceof postgres.PostgresError)) {
    console.error(error);
    return new Refusal(500, "InternalError", "Storage failed. The reason is in stack.log, in the data folder.");
  }
  if (error.code === "42501") return denied(error.message.replace(/(security policy) .*/, "$1"));
  if (error.code === "23505") {
    return new Refusal(409, "ResourceAlreadyExists", "The resource already exists", "Duplicate");
  }
  if (error.code === "23503") return new Refusal(404, "InvalidRequest", "The related resource does not exist");
  if (error.code.startsWith("22")) return invalid(error.message);
  // Most likely one of the project's policies or triggers, whose author needs the message.
  return new Refusal(500, "DatabaseError", error.message);
}
