import { createServerClient } from "@supabase/ssr";
import { cookies } from "next/headers";
import { key, url } from "./project.js";

export async function serverClient() {
  const store = await cookies();
  return createServerClient(url, key, {
    cookies: {
      getAll: () => store.getAll(),
      setAll(written) {
        try {
          for (const { name, value, options } of written) store.set(name, value, options);
        } catch {
          // A server component cannot set cookies. proxy.js has refreshed them already.
        }
      },
    },
  });
}
