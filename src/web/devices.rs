//! Names the device behind a session or an event.

use crate::flows::access::Owner;
use crate::shared::error::Result;
use crate::shared::message::Message;
use crate::state::accounts::devices::{self, Device};

pub async fn list(owner: &Owner) -> Result<Vec<Device>> {
    let mut devices = devices::list(&owner.visit.app.db, owner.id(), owner.session.id).await?;
    for device in &mut devices {
        device.device = describe(device.user_agent.as_deref()).in_english();
    }
    Ok(devices)
}

pub fn describe(user_agent: Option<&str>) -> Message {
    let Some(agent) = user_agent.filter(|agent| !agent.is_empty()) else {
        return Message::UnknownDevice;
    };
    // In this order, because browsers also claim to be the ones after them.
    let browsers = [
        ("Edg", "Edge"),
        ("OPR/", "Opera"),
        ("Firefox/", "Firefox"),
        ("FxiOS/", "Firefox"),
        ("Chrome/", "Chrome"),
        ("CriOS/", "Chrome"),
        ("Safari/", "Safari"),
    ];
    let systems = [
        ("iPhone", "iPhone"),
        ("iPad", "iPad"),
        ("Android", "Android"),
        ("CrOS", "ChromeOS"),
        ("Windows", "Windows"),
        ("Mac OS", "macOS"),
        ("Linux", "Linux"),
    ];
    let find = |names: &[(&str, &'static str)]| {
        names
            .iter()
            .find(|(mark, _)| agent.contains(mark))
            .map(|(_, name)| *name)
    };
    match find(&browsers).zip(find(&systems)) {
        Some((browser, system)) => Message::BrowserOnSystem { browser, system },
        None => Message::FromProject {
            text: agent.chars().take(60).collect(),
        },
    }
}
