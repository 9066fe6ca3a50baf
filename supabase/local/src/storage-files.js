// The contents of Storage's objects, in `<dataDir>/storage`.

import { createHash } from "node:crypto";
import { mkdir, readFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { noSuchObject } from "./storage-refusals.js";

/** @import { Row } from "postgres" */

export class Files {
  /** @param {string} dataDir */
  constructor(dataDir) {
    this.folder = join(dataDir, "storage");
  }

  /**
   * A hash, so that nothing that a user can put in a row is ever part of a path.
   *
   * @param {Row} object
   */
  path({ id, version }) {
    return join(this.folder, createHash("sha256").update(`${id}/${version}`).digest("hex"));
  }

  /** @param {Row} object */
  async read(object) {
    try {
      return await readFile(this.path(object));
    } catch (error) {
      // A seed file can add a row that has no contents.
      throw error instanceof Error && "code" in error && error.code === "ENOENT" ? noSuchObject() : error;
    }
  }

  /**
   * @param {Row} object
   * @param {Uint8Array} bytes
   */
  async write(object, bytes) {
    await mkdir(this.folder, { recursive: true, mode: 0o700 });
    await writeFile(this.path(object), bytes, { mode: 0o600 });
  }

  /** @param {Row[]} objects */
  async remove(objects) {
    for (const object of objects) await rm(this.path(object), { force: true });
  }
}
