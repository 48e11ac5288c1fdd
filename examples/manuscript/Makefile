# Runs two studies, and typesets numerics.tex around their figures and tables. It needs convstudy and pdflatex.
# The result is build/numerics.pdf. A second run reuses the stored paths.

.PHONY: pdf sweep grid

pdf: sweep grid
	pdflatex -interaction=batchmode -halt-on-error -output-directory=build numerics.tex
	pdflatex -interaction=batchmode -halt-on-error -output-directory=build numerics.tex

sweep:
	convstudy run -m dim=1,2 'p=[1,1.5]' 'levels.n=[2,3,4,5]' levels.radius=n 'levels.eps=n**-2,n**-3' \
	  name=sweep figure.width=6.9 figure.height=2.9 figure.font=serif out=build/sweep

grid:
	convstudy run kernel.boundary=dirichlet sigma=constant method=finite_difference 'levels.cells=[16,32,64,128,256]' p=2 \
	  name=grid figure.height=1.7 figure.font=serif out=build/grid
