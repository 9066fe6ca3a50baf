//! What English names suggest about a table, column, role or policy.
//!
//! Names choose what to try, and how grave a proven access is. They never hide one.

/// Words and phrases, separated by spaces. A phrase joins its words with `_`.
pub struct Words(&'static str);

/// Columns whose value lets someone in.
pub const SECRETS: Words = Words(
    "password passwd passcode pin_hash secret api_key apikey private_key access_token refresh_token auth_token \
     session_token oauth_token bot_token credential otp key_hash token_hash encrypted_key service_key",
);
/// Columns that an owner hands to those who should have access.
pub const TICKETS: Words =
    Words("token invite_code invitation_code join_code access_code verification_code");
pub const PERSONAL_DATA: Words = Words(
    "email e_mail phone mobile telephone telefone whatsapp birth birthday birthdate dob ssn cpf passport iban \
     account_number bank_account card_number salary ip_address home_address shipping_address delivery_address \
     billing_address national_id tax_id diagnosis medical",
);
/// Personal data that a business would publish.
pub const CONTACT_DATA: Words = Words("email e_mail phone mobile telephone telefone whatsapp");
/// Columns that say something about a secret or personal value without holding it.
pub const ABOUT_A_VALUE: Words = Words(
    "is has show enabled verified count type template subject body status at id notification provider used limit \
     expires required hint visibility preference frequency url",
);
/// What a profile shows of a person.
pub const DISPLAY_DATA: Words =
    Words("name username nickname handle avatar photo picture image bio slug title id");
/// Columns that the app, and not the row's owner, should decide.
pub const PRIVILEGES: Words = Words(
    "plan tier credit coin gem token_balance tokens_remaining wallet_balance point xp karma reputation total_score \
     high_score quota premium is_pro is_paid is_admin is_staff is_moderator superadmin super_admin is_verified \
     is_banned subscription trial_end trial_ends",
);
/// Columns that are a privilege in a table about the user or their account.
pub const ACCOUNT_PRIVILEGES: Words =
    Words("role balance score level user_type account_type is_approved");
pub const ACCOUNT_TABLES: Words = Words("profile user wallet credit subscription leaderboard");
/// Columns that many callers may raise.
pub const COUNTERS: Words = Words(
    "count view like click vote upvote downvote download play share visit impression hit updated_at modified_at \
     last_viewed last_accessed last_activity rating attempt",
);
/// States in which a row is meant to be seen.
pub const PUBLISHING: Words = Words(
    "public publish published publicly live visible visibility shared shareable listed featured discoverable \
     is_global is_system is_template",
);
/// States that say so only of a thing that is not private by its nature.
pub const LISTING: Words = Words("approved active open verified available private draft hidden");
/// States that someone other than the asker should decide.
pub const APPROVALS: Words = Words("approved paid verified");
/// Columns that hold such a decision, and not how far the owner's own work has come.
pub const DECISIONS: Words = Words("approval verification review kyc moderation payment");
/// Tables of results that the app should work out, and their columns that hold them.
pub const ATTEMPTS: Words = Words("attempt submission result");
pub const MARKS: Words = Words("score grade passed");
/// Tables of things that are usually there for all to see.
pub const PUBLIC_THINGS: Words = Words(
    "post article blog comment reply like reaction vote follow follower review rating profile product listing \
     category tag event course lesson recipe faq testimonial page news announcement banner leaderboard badge \
     achievement forum thread topic poll menu service venue restaurant shop store business vendor job gallery \
     catalog catalogue plan community guestbook portfolio gig content",
);
/// Tables whose addresses and phone numbers are those of a business.
pub const BUSINESSES: Words = Words(
    "agency institution school university company clinic hospital branch branding brand supplier provider club",
);
/// Tables of things that are usually not.
pub const PRIVATE_THINGS: Words = Words(
    "message conversation order payment invoice transaction notification session patient diary journal cart \
     wallet booking appointment reservation application invitation invite subscription subscriber customer lead \
     audit log employee payroll expense submission medical prescription private note todo contact address \
     sale ledger attendance grade salary approval verification",
);
/// Tables in which anyone may tie themselves to a user, unless a column says that they pay for it.
pub const FOLLOWING: Words = Words("subscription subscriber following fan");
pub const PAYING: Words = Words("price amount paid stripe tier plan payment");
/// Tables that no visitor should add to.
pub const MONEY: Words =
    Words("payment transaction credit invoice subscription wallet payout ledger");
/// Columns that say where a file is.
pub const PATHS: Words = Words("path key file file_name filename object_name");
/// Buckets of such things.
pub const PUBLIC_FILES: Words = Words("avatar logo banner thumbnail cover icon public product");
pub const PICTURES: Words = Words("image picture asset illustration");
/// Buckets whose files are seldom for all.
pub const PERSONAL_FILES: Words =
    Words("document receipt invoice proof resume cv contract kyc passport scan medical private");
/// Buckets whose name does not say.
pub const PRIVATE_FILES: Words = Words("doc attachment report upload file id record");
/// Tables that visitors are meant to add to.
pub const FORMS: Words = Words(
    "form response submission booking reservation appointment lead inquiry enquiry contact feedback application \
     order signup registration rsvp waitlist subscriber newsletter view visit click event analytic request report \
     comment review rating vote like reaction answer donation bid offer interest",
);
/// Groups whose data is their own.
pub const TENANTS: Words = Words(
    "organization organisation org team workspace tenant company account household family clinic business \
     project school agency store",
);
/// In a policy's name: it is meant for all.
pub const FOR_ALL: Words = Words(
    "anyone anybody everyone everybody public publicly all anon anonymous authenticated guest visitor world logged",
);
/// In a policy's name: it is meant for some.
pub const FOR_SOME: Words = Words(
    "own their owner admin administrator service_role service system only staff backend server edge participant \
     by_token with_token via_token",
);
/// In a policy's name: it is meant for the app's server.
pub const FOR_THE_SERVER: Words = Words("service_role service system backend server edge");
/// In the name of a function or view: its result is meant for all.
pub const PUBLIC_RESULTS: Words = Words(
    "public leaderboard ranking search feed trending popular top featured nearby published shared explore \
     discover directory slug available availability",
);
/// In a function's name: it only brings derived values up to date.
pub const UPKEEP: Words = Words(
    "recalculate recalc recompute calculate compute refresh rebuild aggregate stat statistic",
);
pub const MESSAGES: Words = Words("message chat dm mail");
/// Columns that say who a message is from.
pub const SENDERS: Words = Words("sender from");
/// Columns that say who did something, and not whose the row is.
pub const AUTHORSHIP: Words = Words("by author creator editor instructor uploader");
/// Claims and columns that say what a user may do, and not where they belong.
pub const ROLE_NAMES: Words = Words("role permission admin plan tier level is type scope status");
/// Columns that name whose a row is, even if they are optional.
pub const OWNERS: Words =
    Words("user userid owner author customer profile patient client member created_by");
pub const PROFILES: Words = Words("profile user");
/// Parameters that take a user's id.
pub const USER_PARAMETERS: Words = Words("user userid uid owner who");
pub const INVITING: Words = Words("invite invited invitation accepted joined");
/// Columns and states that say that a membership is over.
pub const ENDED: Words = Words(
    "deleted removed revoked left banned suspended deactivated disabled inactive terminated blocked rejected \
     declined",
);
/// Columns that say that it is not.
pub const IN_FORCE: Words = Words("active is_active enabled is_enabled");
/// In an error's message: the caller lacks a right.
pub const REFUSALS: Words = Words(
    "unauthorized unauthorised authorized permission forbidden denied access admin owner your yours",
);
pub const RIGHTS: Words = Words("role is_admin permission raw_app_meta_data");
/// Roles of those who run the whole app, and not one tenant.
pub const PLATFORM_ROLES: Words = Words(
    "super superadmin superuser platform system sysadmin global root master developer support service",
);

pub const ORDINARY_RANK: u8 = 1;
/// Roles, from the fewest rights to the most.
const RANKS: [Words; 6] = [
    Words("viewer guest reader readonly read_only observer"),
    Words("member user customer client student employee"),
    Words("editor contributor staff moderator manager"),
    Words("admin administrator administrador administrateur"),
    Words("owner"),
    Words("super superadmin superuser root"),
];

impl Words {
    /// Whether the name holds one of these, or its plural. `userEmails` holds `email`.
    pub fn occur_in(&self, name: &str) -> bool {
        self.occur_in_delimited(&format!("_{}_", snake_case(name)))
    }

    /// The name is in snake case, with `_` at both ends.
    fn occur_in_delimited(&self, name: &str) -> bool {
        self.forms_in(name)
            .any(|form| name.contains(&format!("_{form}_")))
    }

    /// The forms of those words that the name may hold. This is asked very often, and most are not there.
    fn forms_in<'a>(&self, name: &'a str) -> impl Iterator<Item = String> + use<'a> {
        let may_occur = |word: &&str| name.contains(word.strip_suffix('y').unwrap_or(word));
        self.0
            .split_ascii_whitespace()
            .filter(may_occur)
            .flat_map(forms)
    }

    pub fn is(&self, name: &str) -> bool {
        let name = snake_case(name);
        self.forms_in(&name).any(|form| form == name)
    }

    /// Whether the first or second word is one of these, as in "Allow anyone to read".
    pub fn start(&self, name: &str) -> bool {
        snake_case(name)
            .split('_')
            .filter(|word| !word.is_empty())
            .take(2)
            .any(|word| word != "authenticated" && word != "all" && self.is(word))
    }

    /// Whether the name ends in one of these, and so is a kind of it: `post_likes` are likes.
    pub fn end(&self, name: &str) -> bool {
        let name = format!("_{}", snake_case(name));
        self.forms_in(&name)
            .any(|form| name.ends_with(&format!("_{form}")))
    }
}

/// None for a role of unknown standing.
pub fn rank(role: &str) -> Option<u8> {
    let role = format!("_{}_", snake_case(role));
    let highest = RANKS
        .iter()
        .rposition(|words| words.occur_in_delimited(&role))?;
    u8::try_from(highest).ok()
}

/// Whether `name` is `thing` or its plural.
pub fn is_form_of(name: &str, thing: &str) -> bool {
    forms(&snake_case(thing)).contains(&snake_case(name))
}

fn forms(word: &str) -> [String; 4] {
    let ending_in_y = word.strip_suffix('y').unwrap_or(word);
    [
        word.to_owned(),
        format!("{word}s"),
        format!("{word}es"),
        format!("{ending_in_y}ies"),
    ]
}

pub fn snake_case(name: &str) -> String {
    let (mut text, mut after_lower) = (String::new(), false);
    for c in name.chars() {
        if !c.is_alphanumeric() || (c.is_uppercase() && after_lower) {
            text.push('_');
        }
        if c.is_alphanumeric() {
            text.extend(c.to_lowercase());
        }
        after_lower = c.is_lowercase();
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whole_words_count_in_any_style_and_number() {
        for name in ["email", "userEmails", "Work e-mail", "contact_phone_2"] {
            assert!(PERSONAL_DATA.occur_in(name), "{name}");
        }
        assert!(!PERSONAL_DATA.occur_in("microphone"));
        assert!(PUBLIC_THINGS.end("order_categories") && !PUBLIC_THINGS.end("product_orders"));
        assert!(rank("super_admin") > rank("OWNER") && rank("org_admin") > rank("member"));
    }
}
