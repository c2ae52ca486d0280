//! Lays the picture on its background, fills the rest of its box, and pads that.

use enroute_object::{Colour, Encoding, Recipe, Window};

use crate::pixels::{Layout, Pixels, over, ycbcr_of_rgb};

pub(crate) fn frame(
    picture: Pixels,
    layout: &enroute_object::Layout,
    recipe: &Recipe,
    encoding: Encoding,
) -> Pixels {
    // A canvas that the encoder would lay on white needs no alpha in the first place.
    let paper = if encoding.flattens() { Colour::WHITE } else { Colour::CLEAR };
    let shown = |colour: Option<Colour>| Colour(over(colour.unwrap_or(Colour::CLEAR).0, paper.0));
    let (background, fill) = (shown(recipe.background), shown(recipe.fill.or(recipe.background)));
    let picture = on(picture, background);
    if layout.canvas == picture.size {
        return picture;
    }
    let is_padded = layout.canvas != layout.frame.size;
    let is_filled = layout.frame.size != picture.size;
    let areas =
        [(is_padded, Window::whole(layout.canvas), background), (is_filled, layout.frame, fill)];
    let areas = areas.iter().filter(|(shows, ..)| *shows);

    let picture = areas
        .clone()
        .fold(picture, |picture, (.., colour)| able_to_show(picture, *colour, encoding));
    let mut canvas = Pixels::zeroed(layout.canvas, picture.layout);
    for &(_, window, colour) in areas {
        let row = pixel(colour, picture.layout).repeat(window.size.width as usize);
        canvas.rows_mut(window).for_each(|to| to.copy_from_slice(&row));
    }
    let place = Window { x: layout.offset.0, y: layout.offset.1, size: picture.size };
    let rows = canvas.rows_mut(place).zip(picture.data.chunks_exact(picture.row_bytes()));
    rows.for_each(|(to, from)| to.copy_from_slice(from));
    canvas
}

fn on(picture: Pixels, background: Colour) -> Pixels {
    match background.0 {
        _ if !picture.layout.has_alpha() => picture,
        [.., 0] => picture,
        [red, green, blue, 255] => picture.on([red, green, blue]),
        tint => picture.in_rgba().map(Layout::Rgba, |pixel| over(pixel, tint)),
    }
}

fn able_to_show(picture: Pixels, colour: Colour, encoding: Encoding) -> Pixels {
    let [red, green, blue, alpha] = colour.0;
    match picture.layout {
        _ if alpha < 255 => picture.in_rgba(),
        Layout::Grey if [green, blue] == [red; 2] => picture,
        // A colour comes back from YCbCr a level off, which a lossless format would show.
        Layout::YCbCr if encoding.is_lossy() => picture,
        _ => picture.in_rgb(),
    }
}

/// `layout` is one that is [able to show](able_to_show) the colour.
fn pixel(Colour([red, green, blue, alpha]): Colour, layout: Layout) -> Vec<u8> {
    match layout {
        Layout::YCbCr => ycbcr_of_rgb([red, green, blue]).to_vec(),
        _ => [red, green, blue, alpha][..layout.channels()].to_vec(),
    }
}
