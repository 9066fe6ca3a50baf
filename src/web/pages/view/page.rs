//! A page, as handlers build it.

use super::form::Form;
use super::link::Link;
use super::words::Words;

#[derive(Default)]
pub struct Page {
    pub title: Words,
    /// Goes after five seconds.
    pub notice: Option<Words>,
    /// Stays until it is dismissed.
    pub error: Option<Words>,
    /// For a fault of ours, which someone may want to report.
    pub shows_request_id: bool,
    /// With tabs, the page is wide.
    pub tabs: Vec<Link>,
    pub offers_sign_out: bool,
    pub sections: Vec<Section>,
    pub move_to: Option<String>,
    /// Like `move_to`, once there has been time to read the page.
    pub then_move_to: Option<String>,
    pub stored: Option<Stored>,
    /// Its script fetches it again and again.
    pub polls: bool,
}

/// What the page's script puts in `localStorage`, and where it then goes.
pub struct Stored {
    pub key: String,
    pub value: String,
    pub then: String,
}

#[derive(Default)]
pub struct Section {
    pub heading: Option<Words>,
    pub blocks: Vec<Block>,
}

pub enum Block {
    Text(Words),
    SmallPrint(Words),
    Form(Box<Form>),
    /// Large buttons for other ways in.
    Ways(Vec<Link>, Vec<Form>),
    /// Small buttons in a row.
    Actions(Vec<Form>),
    Links(Vec<Link>),
    /// Links of which one is current.
    Filters(Vec<Link>),
    List(Vec<Item>),
    Table(Table),
    Facts(Vec<(Words, Cell)>),
    /// Text to copy.
    Copyable(String),
    QrCode {
        side: i32,
        path: String,
    },
}

#[derive(Default)]
pub struct Item {
    pub title: Words,
    pub href: Option<String>,
    /// Shown in a row.
    pub details: Vec<Words>,
    pub badges: Vec<Words>,
    pub actions: Vec<Form>,
}

pub struct Table {
    pub columns: Vec<Words>,
    /// An item, and the cells after it.
    pub rows: Vec<(Item, Vec<Cell>)>,
}

/// Shown with commas between them.
pub type Cell = Vec<Words>;

impl Item {
    pub fn new(title: impl Into<Words>) -> Self {
        Self {
            title: title.into(),
            ..Self::default()
        }
    }

    pub fn detail(mut self, detail: Option<impl Into<Words>>) -> Self {
        self.details.extend(detail.map(Into::into));
        self
    }

    pub fn badge(mut self, badge: Option<impl Into<Words>>) -> Self {
        self.badges.extend(badge.map(Into::into));
        self
    }

    pub fn action(mut self, form: impl Into<Option<Form>>) -> Self {
        self.actions.extend(form.into().map(Form::quiet));
        self
    }

    pub fn leading_to(self, href: String) -> Self {
        Self {
            href: Some(href),
            ..self
        }
    }
}

impl Page {
    pub fn new(title: impl Into<Words>) -> Self {
        Self {
            title: title.into(),
            ..Self::default()
        }
    }

    pub fn section(mut self, heading: impl Into<Words>) -> Self {
        self.sections.push(Section {
            heading: Some(heading.into()),
            blocks: Vec::new(),
        });
        self
    }

    /// Adds to the last section.
    pub fn block(mut self, block: impl Into<Option<Block>>) -> Self {
        if self.sections.is_empty() {
            self.sections.push(Section::default());
        }
        if let Some(section) = self.sections.last_mut() {
            section.blocks.extend(block.into());
        }
        self
    }

    pub fn text(self, text: impl Into<Words>) -> Self {
        self.block(Block::Text(text.into()))
    }

    pub fn form(self, form: impl Into<Option<Form>>) -> Self {
        self.block(form.into().map(Box::new).map(Block::Form))
    }

    pub fn actions(self, forms: impl IntoIterator<Item = Form>) -> Self {
        let forms: Vec<_> = forms.into_iter().map(Form::quiet).collect();
        self.block((!forms.is_empty()).then_some(Block::Actions(forms)))
    }

    pub fn link(self, label: impl Into<Words>, href: impl Into<String>) -> Self {
        self.links([Link::new(label, href)])
    }

    pub fn links(self, links: impl IntoIterator<Item = Link>) -> Self {
        let links: Vec<_> = links.into_iter().collect();
        self.block((!links.is_empty()).then_some(Block::Links(links)))
    }

    pub fn list(self, items: impl IntoIterator<Item = Item>, when_empty: impl Into<Words>) -> Self {
        let items: Vec<_> = items.into_iter().collect();
        if items.is_empty() {
            self.text(when_empty)
        } else {
            self.block(Block::List(items))
        }
    }

    pub fn when(self, condition: bool, add: impl FnOnce(Self) -> Self) -> Self {
        if condition { add(self) } else { self }
    }

    /// Without those of a list's items.
    pub fn forms(&self) -> impl Iterator<Item = &Form> {
        let blocks = self.sections.iter().flat_map(|section| &section.blocks);
        blocks.flat_map(|block| match block {
            Block::Form(form) => std::slice::from_ref(&**form),
            Block::Ways(_, forms) | Block::Actions(forms) => forms,
            _ => &[],
        })
    }

    pub fn forms_with_fields(&mut self) -> impl Iterator<Item = &mut Form> {
        let sections = self.sections.iter_mut();
        let blocks = sections.flat_map(|section| &mut section.blocks);
        blocks.filter_map(|block| match block {
            Block::Form(form) if !form.fields.is_empty() => Some(&mut **form),
            _ => None,
        })
    }

    /// The first field at fault. Failing that, on a page with one task, the first that is empty.
    pub(super) fn choose_focus(&mut self) {
        let mut blocks = self.sections.iter().flat_map(|section| &section.blocks);
        // A phone would scroll the picture away.
        let has_picture = blocks.any(|block| matches!(block, Block::QrCode { .. }));
        let has_one_task = self.tabs.is_empty() && !has_picture;
        let fields = self.forms_with_fields().flat_map(|form| &mut form.fields);
        let wanting = fields.filter(|field| {
            field.error.is_some() || (has_one_task && field.required && field.value.is_empty())
        });
        if let Some(field) = wanting.min_by_key(|field| field.error.is_none()) {
            field.has_focus = true;
        }
    }
}
