// What the compiler refuses. If the generated types ever went slack, these lines would fail the check.

import type { Client } from "openapi-fetch";
import type { paths } from "./postern.js";

export async function mistakes(api: Client<paths>) {
  // @ts-expect-error There is no such route.
  await api.GET("/api/auth/whoami");
  // @ts-expect-error The password is missing.
  await api.POST("/api/auth/login", { body: { email: "ada@example.com" } });

  const { data } = await api.GET("/api/auth/session");
  // @ts-expect-error There is no such state.
  if (data?.session?.state === "pending") return;
  // @ts-expect-error The user is null when signed out.
  return data?.user.id;
}
