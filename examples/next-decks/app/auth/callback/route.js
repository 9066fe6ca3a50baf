import { NextResponse } from "next/server";
import { serverClient } from "../../../lib/server.js";

/** @param {Request} request */
export async function GET(request) {
  const { origin, searchParams } = new URL(request.url);
  const { error } = await (await serverClient()).auth.exchangeCodeForSession(searchParams.get("code") ?? "");
  const next = searchParams.get("next") === "/new-password" ? "/new-password" : "/";
  return NextResponse.redirect(origin + (error ? `/login?message=${encodeURIComponent(error.message)}` : next));
}
