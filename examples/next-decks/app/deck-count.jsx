"use client";

import { createBrowserClient } from "@supabase/ssr";
import { useState } from "react";
import { key, url } from "../lib/project.js";

/**
 * Reads from the browser, with the session that the server made.
 *
 * @param {{userId: string | undefined}} props
 */
export function DeckCount({ userId }) {
  const [text, setText] = useState("");
  async function count() {
    const { data, error } = await createBrowserClient(url, key).from("decks").select("id").eq("user_id", userId);
    setText(error?.message ?? `The browser sees ${data?.length}.`);
  }
  return (
    <p>
      <button onClick={count}>Count</button> <output>{text}</output>
    </p>
  );
}
