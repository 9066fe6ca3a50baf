// A typed client for Postern's API. `npm run types` writes postern.d.ts from the server's own spec.

import createClient from "openapi-fetch";
import type { components, paths } from "./postern.js";

type Schemas = components["schemas"];

export function connect(baseUrl: string) {
  const api = createClient<paths>({ baseUrl, credentials: "include" });

  return {
    /** Resolves to the user, or to the reason for the refusal. */
    async signIn(email: string, password: string): Promise<Schemas["User"] | Schemas["Error"] | null> {
      const { data, error } = await api.POST("/api/auth/login", { body: { email, password } });
      return error ?? data.user;
    },

    /** Null unless the sign-in is complete. */
    async currentUser(): Promise<Schemas["User"] | null> {
      const { data, error } = await api.GET("/api/auth/session");
      if (error) throw new Error(error.error);
      return data.session?.state === "full" ? data.user : null;
    },

    /** Resolves to a message for each field at fault. */
    async editProfile(changes: Schemas["ProfileChanges"]): Promise<Record<string, string>> {
      const { error } = await api.PATCH("/api/user/profile", { body: changes });
      if (error && !error.fields) throw new Error(error.error);
      return error?.fields ?? {};
    },

    /** Resolves to the devices that were signed out. */
    async endOtherSessions(): Promise<string[]> {
      const { data, error } = await api.GET("/api/user/sessions");
      if (error) throw new Error(error.error);
      const others = data.filter((session) => !session.current);
      for (const { id } of others) {
        const ended = await api.DELETE("/api/user/sessions/{id}", { params: { path: { id } } });
        if (ended.error) throw new Error(ended.error.error);
      }
      return others.map((session) => session.device);
    },
  };
}
