import { domainToASCII } from "node:url";
import { once } from "node:events";
import { appendFileSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { LOOPBACK } from "./plan.js";
import { tell } from "./replies.js";

/** @typedef {{to: string, subject: string, html: string, at?: string}} Mail Older folders have no `at`. */

const MAILS_SHOWN = 2000;

/**
 * The link that a mail is about: the one with a token, or else the first.
 *
 * @param {string} html
 */
function linkIn(html) {
  const found = html.matchAll(/<a\s(?:[^<>]*\s)?href\s*=\s*["']?(https?:[^\s"'<>]+)/gi);
  const links = [...found].map(([, link = ""]) => link.replaceAll("&amp;", "&"));
  return links.find((link) => /[?&]token(_hash)?=/.test(link)) ?? links[0] ?? null;
}

/** The mail that Auth has sent, oldest first. It is kept in the data folder. */
export class Inbox {
  /** @param {string} dataDir */
  constructor(dataDir) {
    this.path = join(dataDir, "mail.jsonl");
    const lines = existsSync(this.path) ? readFileSync(this.path, "utf8").split("\n") : [];
    /** @type {Mail[]} */
    this.mails = lines.slice(-MAILS_SHOWN).flatMap((line) => {
      try {
        return [JSON.parse(line)];
      } catch {
        return [];
      }
    });
  }

  /** @param {string} [recipient] Without one, everybody's mail is listed. */
  list(recipient) {
    const wanted = recipient?.toLowerCase();
    return wanted ? this.mails.filter(({ to }) => to.toLowerCase() === wanted) : this.mails;
  }

  /** @param {Mail} sent */
  add({ to, subject, html }) {
    const mail = { to, subject, html, at: new Date().toISOString() };
    if (this.mails.push(mail) > MAILS_SHOWN) this.mails.shift();
    appendFileSync(this.path, `\n${JSON.stringify(mail)}`, { mode: 0o600 });
    tell({ mail: { to, subject, link: linkIn(html) } });
  }

  /** @param {number} port */
  async listenForSmtp(port) {
    // Loaded here, because only the real Auth server sends by SMTP.
    const [{ default: PostalMime }, { SMTPServer }] = await Promise.all([import("postal-mime"), import("smtp-server")]);
    const smtp = new SMTPServer({
      disabledCommands: ["AUTH", "STARTTLS"],
      disableReverseLookup: true,
      onData: async (stream, { envelope }, done) => {
        const { subject = "", html = "" } = await PostalMime.parse(await buffer(stream));
        for (const { address } of envelope.rcptTo) {
          // The SMTP library has turned an international domain into Unicode.
          const to = address.replace(/[^@]+$/, (domain) => domainToASCII(domain) || domain);
          this.add({ to, subject, html });
        }
        done();
      },
    });
    smtp.on("error", (error) => console.error(error));
    await once(smtp.listen(port, LOOPBACK), "listening");
  }
}
