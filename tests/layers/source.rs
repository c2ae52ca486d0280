//! Reads a crate's modules, and what each names, leaving out test code.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt, fs,
    path::{Path, PathBuf},
};

use proc_macro2::{Span, TokenStream, TokenTree};
use syn::{
    Attribute, ImplItem, Item, Meta, Token, UseTree,
    punctuated::Punctuated,
    spanned::Spanned,
    visit::{self, Visit},
};

/// A path from the crate's root, without `crate`. A glob ends in `*`.
pub(crate) type Name = Vec<String>;

/// Imports can go round in a circle, in code that does not compile.
const LONGEST_CHAIN: usize = 8;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Place {
    /// From the workspace's root.
    pub(crate) file: PathBuf,
    pub(crate) line: usize,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file.display(), self.line)
    }
}

pub(crate) struct Mention {
    /// The top-level module, or the item of the crate's root, in which it stands.
    pub(crate) within: String,
    pub(crate) name: Name,
    pub(crate) place: Place,
}

#[derive(Default)]
pub(crate) struct Crate {
    /// Each top-level module, and where it is declared.
    pub(crate) top_level: BTreeMap<String, Place>,
    pub(crate) mentions: Vec<Mention>,
    /// The type of each inherent `impl` block, as that block names it.
    pub(crate) impls: Vec<(Name, Place)>,
    /// Modules and types.
    defined: BTreeSet<Name>,
    /// What each imported name stands for.
    imports: BTreeMap<Name, Name>,
    /// A module, and one that it imports all of.
    globs: Vec<(Name, Name)>,
}

impl Crate {
    /// Reads the library in `folder` of `workspace`.
    pub(crate) fn read(workspace: &Path, folder: &str) -> Self {
        let (mut read, sources) = (Self::default(), Path::new(folder).join("src"));
        let (file, module, root_item) = (sources.join("lib.rs"), Vec::new(), String::new());
        Reader { read: &mut read, workspace, sources, file, module, root_item }.read_file();
        read
    }

    /// Where the type or module that `name` stands for is defined, if in this crate.
    pub(crate) fn definition(&self, name: &[String]) -> Option<Name> {
        self.follow(name, LONGEST_CHAIN)
    }

    fn follow(&self, name: &[String], steps: usize) -> Option<Name> {
        let Some(known) = (1..=name.len()).position(|end| !self.defined.contains(&name[..end]))
        else {
            return Some(name.to_vec());
        };
        let steps = steps.checked_sub(1)?;
        if let Some(target) = self.imports.get(&name[..=known]) {
            return self.follow(&[target, &name[known + 1..]].concat(), steps);
        }
        let mut globs = self.globs.iter().filter(|(module, _)| *module == name[..known]);
        globs.find_map(|(_, source)| self.follow(&[source, &name[known..]].concat(), steps))
    }
}

struct Reader<'a> {
    read: &'a mut Crate,
    workspace: &'a Path,
    sources: PathBuf,
    file: PathBuf,
    module: Name,
    root_item: String,
}

impl Reader<'_> {
    fn read_file(&mut self) {
        let shown = self.file.display();
        let text = fs::read_to_string(self.workspace.join(&self.file));
        let text = text.unwrap_or_else(|error| panic!("{shown}: {error}"));
        let file = syn::parse_file(&text)
            .unwrap_or_else(|error| panic!("{}: {error}", self.place(error.span())));
        if !is_test(&file.attrs) {
            self.visit_file(&file);
        }
    }

    fn place(&self, span: Span) -> Place {
        Place { file: self.file.clone(), line: span.start().line }
    }

    fn absolute(&self, path: &[String]) -> Name {
        let mut name = self.module.clone();
        for segment in path {
            match segment.as_str() {
                "crate" => name.clear(),
                "super" => drop(name.pop()),
                "self" => {}
                _ => name.push(segment.clone()),
            }
        }
        name
    }

    fn mention(&mut self, path: &[String], span: Span) {
        let within = self.module.first().unwrap_or(&self.root_item).clone();
        let (name, place) = (self.absolute(path), self.place(span));
        self.read.mentions.push(Mention { within, name, place });
    }

    fn import(&mut self, prefix: &[String], tree: &UseTree) {
        let longer = |last: String| [prefix, &[last]].concat();
        let (path, alias) = match tree {
            UseTree::Path(it) => return self.import(&longer(it.ident.to_string()), &it.tree),
            UseTree::Group(it) => return it.items.iter().for_each(|it| self.import(prefix, it)),
            UseTree::Name(it) => (longer(it.ident.to_string()), None),
            UseTree::Rename(it) => (longer(it.ident.to_string()), Some(it.rename.to_string())),
            UseTree::Glob(_) => {
                self.read.globs.push((self.module.clone(), self.absolute(prefix)));
                (longer("*".into()), None)
            }
        };
        let target = self.absolute(&path);
        let alias = alias.or_else(|| target.last().cloned()).unwrap_or_default();
        self.root_item.clone_from(&alias);
        self.mention(&path, tree.span());
        self.read.imports.insert(self.absolute(&[alias]), target);
    }

    /// A macro's arguments have no syntax tree, so paths are picked out of their tokens.
    fn scan(&mut self, tokens: TokenStream) {
        let (mut path, mut start, mut colons) = (Vec::new(), Span::call_site(), 0);
        for token in tokens.into_iter().map(Some).chain([None]) {
            match &token {
                Some(TokenTree::Punct(it)) if it.as_char() == ':' => colons += 1,
                Some(TokenTree::Ident(it)) if colons == 2 && !path.is_empty() => {
                    path.push(it.to_string());
                    colons = 0;
                }
                _ => {
                    if path.len() > 1 {
                        self.mention(&path, start);
                    }
                    (path, colons) = (Vec::new(), 0);
                    match token {
                        Some(TokenTree::Ident(it)) => {
                            (path, start) = (vec![it.to_string()], it.span())
                        }
                        Some(TokenTree::Group(it)) => self.scan(it.stream()),
                        _ => {}
                    }
                }
            }
        }
    }
}

impl Visit<'_> for Reader<'_> {
    fn visit_item(&mut self, item: &Item) {
        let (attributes, name) = match item {
            Item::Const(it) => (&it.attrs, Some(&it.ident)),
            Item::Enum(it) => (&it.attrs, Some(&it.ident)),
            Item::Fn(it) => (&it.attrs, Some(&it.sig.ident)),
            Item::Impl(it) => (&it.attrs, type_path(it).and_then(|it| it.get_ident())),
            Item::Macro(it) => (&it.attrs, it.ident.as_ref()),
            Item::Mod(it) => (&it.attrs, Some(&it.ident)),
            Item::Static(it) => (&it.attrs, Some(&it.ident)),
            Item::Struct(it) => (&it.attrs, Some(&it.ident)),
            Item::Trait(it) => (&it.attrs, Some(&it.ident)),
            Item::Type(it) => (&it.attrs, Some(&it.ident)),
            Item::Use(it) => (&it.attrs, None),
            _ => return visit::visit_item(self, item),
        };
        if is_test(attributes) {
            return;
        }
        let name = name.map(ToString::to_string).unwrap_or_default();
        if matches!(item, Item::Enum(_) | Item::Mod(_) | Item::Struct(_) | Item::Type(_)) {
            self.read.defined.insert(self.absolute(std::slice::from_ref(&name)));
        }
        let outer = std::mem::replace(&mut self.root_item, name);
        visit::visit_item(self, item);
        self.root_item = outer;
    }

    fn visit_item_mod(&mut self, item: &syn::ItemMod) {
        if self.module.is_empty() {
            self.read.top_level.insert(item.ident.to_string(), self.place(item.ident.span()));
        }
        self.module.push(item.ident.to_string());
        if item.content.is_some() {
            visit::visit_item_mod(self, item);
        } else {
            let folder = self.sources.join(self.module.join("/"));
            let is_folder = self.workspace.join(&folder).join("mod.rs").exists();
            let file = if is_folder { folder.join("mod.rs") } else { folder.with_extension("rs") };
            let outer = std::mem::replace(&mut self.file, file);
            self.read_file();
            self.file = outer;
        }
        self.module.pop();
    }

    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.import(&[], &item.tree);
    }

    fn visit_item_impl(&mut self, item: &syn::ItemImpl) {
        if let Some(path) = type_path(item).filter(|_| item.trait_.is_none()) {
            let found = (self.absolute(&segments(path)), self.place(item.impl_token.span));
            self.read.impls.push(found);
        }
        visit::visit_item_impl(self, item);
    }

    fn visit_impl_item(&mut self, item: &ImplItem) {
        if !matches!(item, ImplItem::Fn(it) if is_test(&it.attrs)) {
            visit::visit_impl_item(self, item);
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.mention(&segments(path), path.span());
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.visit_path(&call.path);
        self.scan(call.tokens.clone());
    }

    /// `pub(crate)` and `pub(in ...)` hold paths, but use nothing.
    fn visit_visibility(&mut self, _: &syn::Visibility) {}
}

fn segments(path: &syn::Path) -> Vec<String> {
    path.segments.iter().map(|segment| segment.ident.to_string()).collect()
}

fn type_path(item: &syn::ItemImpl) -> Option<&syn::Path> {
    if let syn::Type::Path(it) = &*item.self_ty { Some(&it.path) } else { None }
}

/// Whether these attributes leave an item out of every build but a test's.
fn is_test(attributes: &[Attribute]) -> bool {
    fn needs_test(condition: &Meta, is_joined_by: &str) -> bool {
        let Meta::List(list) = condition else { return condition.path().is_ident("test") };
        let parts = list.parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated);
        list.path.is_ident(is_joined_by)
            && parts.is_ok_and(|parts| parts.iter().any(|part| needs_test(part, "all")))
    }
    attributes.iter().any(|attribute| needs_test(&attribute.meta, "cfg"))
}
