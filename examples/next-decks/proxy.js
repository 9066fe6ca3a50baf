import { createServerClient } from "@supabase/ssr";
import { NextResponse } from "next/server";
import { key, url } from "./lib/project.js";

export const config = { matcher: ["/", "/new-password"] };

/**
 * Keeps the session fresh, and sends strangers to the login page.
 *
 * @param {import("next/server").NextRequest} request
 */
export async function proxy(request) {
  let response = NextResponse.next({ request });
  const supabase = createServerClient(url, key, {
    cookies: {
      getAll: () => request.cookies.getAll(),
      setAll(written) {
        for (const { name, value } of written) request.cookies.set(name, value);
        response = NextResponse.next({ request });
        for (const { name, value, options } of written) response.cookies.set(name, value, options);
      },
    },
  });
  const { data } = await supabase.auth.getClaims();
  return data ? response : NextResponse.redirect(new URL("/login", request.url));
}
