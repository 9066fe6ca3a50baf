import { serverClient } from "../lib/server.js";
import { addDeck, signOut } from "./actions.js";
import { DeckCount } from "./deck-count.jsx";

export default async function Decks() {
  const supabase = await serverClient();
  const { user } = (await supabase.auth.getUser()).data;
  const { data: decks } = await supabase.from("decks").select("id, name").eq("user_id", user?.id);
  return (
    <main>
      <h1>Decks of {user?.email}</h1>
      <ul>
        {decks?.map((deck) => (
          <li key={deck.id}>{deck.name}</li>
        ))}
      </ul>
      <DeckCount userId={user?.id} />
      <form action={addDeck}>
        <label>
          Name <input name="name" required />
        </label>
        <button>Add</button>
      </form>
      <form action={signOut}>
        <button>Sign out</button>
      </form>
    </main>
  );
}
