//! Small pictures, from Bootstrap Icons. Each is 16 units square.

use icondata_bs as set;

#[derive(Clone, Copy)]
pub struct Icon {
    /// For a class, by which the stylesheet can colour it.
    pub name: &'static str,
    /// SVG elements.
    pub shapes: &'static str,
}

impl Icon {
    /// By a provider's name, or by one of ours.
    pub fn named(name: &str) -> Self {
        let all = [
            ("apple", set::BsApple),
            ("azure", set::BsMicrosoft),
            ("discord", set::BsDiscord),
            ("facebook", set::BsFacebook),
            ("github", set::BsGithub),
            ("gitlab", set::BsGitlab),
            ("google", set::BsGoogle),
            ("linkedin", set::BsLinkedin),
            ("slack", set::BsSlack),
            ("spotify", set::BsSpotify),
            ("twitch", set::BsTwitch),
            ("twitter", set::BsTwitterX),
            ("x", set::BsTwitterX),
            ("eye", set::BsEye),
            ("eye-shut", set::BsEyeSlash),
            ("passkey", set::BsFingerprint),
        ];
        let wanted = name.trim_end_matches("_oidc");
        let found = all.into_iter().find(|(own, _)| *own == wanted);
        let (name, icon) = found.unwrap_or(("other", set::BsBoxArrowInRight));
        Self {
            name,
            shapes: icon.data,
        }
    }
}
