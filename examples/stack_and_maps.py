"""Follow ρ through a stack, pool its frames, and map two surfaces apart.

Writes frames.csv, frames.png and maps.png in the working folder.
"""

import numpy as np

import napari_speckle as ns
from napari_speckle.plots.series import series_figure
from napari_speckle.plots.style import new_figure

rng = np.random.default_rng(0)

# A surface whose grains grow as time goes on.
stack = np.array(
    [ns.optics.pupil_speckle((64, 64), grain, rng=rng) for grain in np.linspace(1.2, 1.8, 40)]
)
table = ns.batch.fit_frames(stack)
print(table)
table.to_csv("frames.csv")
series_figure(table, frame_time=0.5, time_label="time (s)").savefig("frames.png")

# The first frames are much alike, and pooling them narrows the error.
print(f"One frame: ρ = {table['rho'][0]:.4f} ± {table['rho_stderr'][0]:.4f}")
print(ns.batch.fit_pooled(stack[:5]))

# A disc of coarser speckle, as bright as its surroundings.
disc = np.hypot(*(np.indices((384, 384)) - 191.5)) < 110
fine, coarse = (ns.optics.pupil_speckle(disc.shape, grain, rng=rng) for grain in (1.3, 1.7))
image = np.where(disc, coarse, fine)
result = ns.batch.fit_tiles(image, 48, step=16)
print(result)

figure = new_figure((8, 3.6))
left, right = figure.subplots(1, 2)
left.imshow(image, cmap="gray", vmax=4)
left.set_title("Image")
rho = result.maps["rho"]
top, start = np.subtract(result.offset, np.divide(result.scale, 2))
bottom, end = top + result.scale[0] * rho.shape[0], start + result.scale[1] * rho.shape[1]
figure.colorbar(right.imshow(rho, extent=(start, end, bottom, top)))
right.set(title="ρ", xlim=left.get_xlim(), ylim=left.get_ylim())
figure.savefig("maps.png")
