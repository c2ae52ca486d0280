//! imgix's parameter names, and what becomes of each.

/// A parameter that is obeyed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Name {
    Width,
    Height,
    Dpr,
    Fit,
    Aspect,
    Crop,
    FocusX,
    FocusY,
    FocusZoom,
    MinWidth,
    MinHeight,
    MaxWidth,
    MaxHeight,
    Rect,
    Trim,
    TrimColour,
    TrimTolerance,
    TrimDifference,
    Orient,
    Flip,
    Rotate,
    Pad,
    PadTop,
    PadRight,
    PadBottom,
    PadLeft,
    Background,
    Fill,
    FillColour,
    Blur,
    Sharpen,
    Pixelate,
    Brightness,
    Contrast,
    Saturation,
    Format,
    Auto,
    Quality,
    Lossless,
    Progressive,
    Download,
    Expires,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Meaning {
    Obeyed(Name),
    /// It changes the picture in a way that Enroute cannot. Ignoring it could show what it hides.
    Refused,
    /// The same, but for a value that turns it off.
    RefusedIfOn,
    /// It leaves the picture looking the same, or only tunes something that is refused.
    Ignored,
    /// Not imgix's.
    Unknown,
}

pub(super) fn meaning(name: &str) -> Meaning {
    Meaning::Obeyed(match name {
        "w" | "width" => Name::Width,
        "h" | "height" => Name::Height,
        "dpr" => Name::Dpr,
        "fit" | "f" => Name::Fit,
        "ar" => Name::Aspect,
        "crop" => Name::Crop,
        "fp-x" => Name::FocusX,
        "fp-y" => Name::FocusY,
        "fp-z" => Name::FocusZoom,
        "min-w" | "min-width" => Name::MinWidth,
        "min-h" | "min-height" => Name::MinHeight,
        "max-w" | "max-width" => Name::MaxWidth,
        "max-h" | "max-height" => Name::MaxHeight,
        "rect" => Name::Rect,
        "trim" => Name::Trim,
        "trim-color" | "trimcolor" => Name::TrimColour,
        "trim-tol" | "trimtol" => Name::TrimTolerance,
        "trim-md" | "trimmd" => Name::TrimDifference,
        "orient" | "or" => Name::Orient,
        "flip" => Name::Flip,
        "rot" => Name::Rotate,
        "pad" => Name::Pad,
        "pad-top" => Name::PadTop,
        "pad-right" => Name::PadRight,
        "pad-bottom" => Name::PadBottom,
        "pad-left" => Name::PadLeft,
        "bg" => Name::Background,
        "fill" => Name::Fill,
        "fill-color" | "fillcolor" => Name::FillColour,
        "blur" => Name::Blur,
        "sharp" => Name::Sharpen,
        "px" => Name::Pixelate,
        "bri" => Name::Brightness,
        "con" => Name::Contrast,
        "sat" => Name::Saturation,
        "fm" => Name::Format,
        "auto" => Name::Auto,
        "q" => Name::Quality,
        "lossless" => Name::Lossless,
        "jpg-progressive" | "jpeg-progressive" => Name::Progressive,
        "dl" => Name::Download,
        "expires" => Name::Expires,
        _ => return not_obeyed(name),
    })
}

/// Each is refused along with all that begin with it and a hyphen.
const REFUSED_FAMILIES: &str = "mark face border bg-remove bg-replace background-remove \
    background-replace fill-gen fill-generative fill-gradient object-removal video duotone gradient";
/// Their older spellings have no hyphen.
const REFUSED_STEMS: &str = "txt blend mask";
/// `t` is missing on purpose. It is an old alias of `txt`, and far more often a cache buster.
const REFUSED: &str = "b m markalign markalpha markbase markfit markh markpad markscale marktile \
    markw markx marky faceindex facepad faces lp-blur license-plate-blur monochrome mono palette \
    transparency frame page fps interval loop skip";
const REFUSED_IF_ON: &str = "exp gam high hue shad vib invert inv sepia htn corner-radius trim-pad \
    trimpad fp-debug upscale reverse";
const IGNORED: &str = "s ixlib ixid ch cs chromasub colorquant dpi iptc nr nrs usm usmrad \
    svg-sanitize rasterize-bypass trim-sd trimsd trim-alpha rot-type rottype upscale-fallback";

fn not_obeyed(name: &str) -> Meaning {
    let among = |list: &str| list.split(' ').any(|listed| listed == name);
    let of_family = |family| {
        name.strip_prefix(family).is_some_and(|rest: &str| rest.is_empty() || rest.starts_with('-'))
    };
    if among(IGNORED) {
        Meaning::Ignored
    } else if among(REFUSED_IF_ON) {
        Meaning::RefusedIfOn
    } else if among(REFUSED)
        || REFUSED_FAMILIES.split(' ').any(of_family)
        || REFUSED_STEMS.split(' ').any(|stem| name.starts_with(stem))
    {
        Meaning::Refused
    } else {
        Meaning::Unknown
    }
}
