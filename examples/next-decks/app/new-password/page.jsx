import { setPassword } from "../actions.js";

export default function NewPassword() {
  return (
    <form action={setPassword}>
      <label>
        New password <input name="password" type="password" required />
      </label>
      <button>Save</button>
    </form>
  );
}
