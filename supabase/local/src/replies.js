// What this process tells `postern dev`: one line of JSON at a time, on standard output.

/**
 * @typedef {{to: string, subject: string, link: string | null}} MailNotice
 * @typedef {{url: string} | {error: string} | {warning: string} | {mail: MailNotice}} Reply
 */

/** @param {Reply} reply A `url` or an `error` ends a step. The others are printed, whenever they come. */
export const tell = (reply) => void process.stdout.write(`${JSON.stringify(reply)}\n`);
