import { once } from "node:events";
import { serve } from "@hono/node-server";
import { LOOPBACK } from "./plan.js";

/**
 * Serves on loopback.
 *
 * @param {number} port
 * @param {(request: Request) => Response | Promise<Response>} answer
 */
export async function listen(port, answer) {
  // Longer than Postern keeps an idle connection, so that it never sends on one that is closing.
  const serverOptions = { keepAliveTimeout: 120_000 };
  await once(serve({ hostname: LOOPBACK, port, fetch: (request) => answer(request), serverOptions }), "listening");
}
