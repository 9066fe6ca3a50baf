"use server";

import { revalidatePath } from "next/cache";
import { headers } from "next/headers";
import { redirect } from "next/navigation";
import { serverClient } from "../lib/server.js";

/** @param {FormData} form */
const credentials = (form) => ({ email: String(form.get("email")), password: String(form.get("password")) });

/** @param {string} next */
const callback = async (next) => `${(await headers()).get("origin")}/auth/callback?next=${next}`;

/** @param {string} message */
const tell = (message) => redirect(`/login?message=${encodeURIComponent(message)}`);

/** @param {FormData} form */
export async function signIn(form) {
  const { error } = await (await serverClient()).auth.signInWithPassword(credentials(form));
  if (error) tell(error.message);
  redirect("/");
}

/** @param {FormData} form */
export async function signUp(form) {
  const options = { emailRedirectTo: await callback("/") };
  const { error } = await (await serverClient()).auth.signUp({ ...credentials(form), options });
  tell(error?.message ?? "Check your mail.");
}

/** @param {FormData} form */
export async function askForReset(form) {
  const options = { redirectTo: await callback("/new-password") };
  const { error } = await (await serverClient()).auth.resetPasswordForEmail(credentials(form).email, options);
  tell(error?.message ?? "Check your mail.");
}

/** @param {FormData} form */
export async function setPassword(form) {
  const { error } = await (await serverClient()).auth.updateUser({ password: credentials(form).password });
  if (error) tell(error.message);
  redirect("/");
}

export async function signOut() {
  await (await serverClient()).auth.signOut();
  redirect("/login");
}

/** @param {FormData} form */
export async function addDeck(form) {
  const { error } = await (await serverClient()).from("decks").insert({ name: form.get("name") });
  if (error) throw error;
  revalidatePath("/");
}
