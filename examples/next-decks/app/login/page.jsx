import { askForReset, signIn, signUp } from "../actions.js";

/** @param {{searchParams: Promise<{message?: string}>}} props */
export default async function Login({ searchParams }) {
  return (
    <form action={signIn}>
      <h1>Sign in</h1>
      <p role="status">{(await searchParams).message}</p>
      <label>
        E-mail <input name="email" type="email" required />
      </label>
      <label>
        Password <input name="password" type="password" />
      </label>
      <button>Sign in</button>
      <button formAction={signUp}>Sign up</button>
      <button formAction={askForReset}>Reset password</button>
    </form>
  );
}
