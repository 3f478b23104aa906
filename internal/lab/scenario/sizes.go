package scenario

import "math"

// Sizes is a distribution of sizes, in bytes.
type Sizes struct {
	kind distribution
	// scale is an exponential's mean, a lognormal's median, or the least size of the others.
	scale float64
	// shape is Pareto's alpha, or a lognormal's sigma.
	shape float64
	// most ends a uniform distribution, and replaces any larger size of the others.
	most float64
	// listed holds a file's sizes, which are equally likely.
	listed *sizeList
}

type sizeList struct {
	sizes []int64
	mean  float64
}

type distribution uint8

const (
	fromFile distribution = iota
	exponential
	pareto
	lognormal
	uniform
)

// Quantile returns the size that a share of all sizes, in [0, 1), are below. So an
// evenly random share gives a random size.
func (s *Sizes) Quantile(share float64) int64 {
	var size float64
	switch s.kind {
	case fromFile:
		size = float64(s.listed.sizes[int(share*float64(len(s.listed.sizes)))])
	case exponential:
		size = -s.scale * math.Log1p(-share)
	case pareto:
		size = s.scale * math.Pow(1-share, -1/s.shape)
	case lognormal:
		size = s.scale * math.Exp(s.shape*math.Sqrt2*math.Erfinv(2*share-1))
	case uniform:
		size = s.scale + math.Floor(share*(s.most-s.scale+1))
	}
	return s.bounded(size)
}

// mean is for estimates. It is too high where most cuts off a long tail.
func (s *Sizes) mean() int64 {
	mean := s.scale
	switch s.kind {
	case fromFile:
		mean = s.listed.mean
	case exponential:
	case pareto:
		mean *= s.shape / max(s.shape-1, 0)
	case lognormal:
		mean *= math.Exp(s.shape * s.shape / 2)
	case uniform:
		mean = (s.scale + s.most) / 2
	}
	return s.bounded(mean)
}

func (s *Sizes) bounded(size float64) int64 { return int64(math.Round(max(1, min(size, s.most)))) }
